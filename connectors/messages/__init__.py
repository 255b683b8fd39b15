"""Events as JSON messages, one event each. docs/event.schema.json describes them."""
