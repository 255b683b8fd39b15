from .freddie import ingest_freddie as ingest_freddie
from .recoveries import PortfolioPair as PortfolioPair
from .recoveries import simulate_recoveries as simulate_recoveries
from .simulator import Book as Book
from .simulator import simulate as simulate
from .simulator import write_book as write_book
