"""Two-sample tests for dataset shift, after Rabanser, Günnemann and Lipton (2019), Failing Loudly."""
