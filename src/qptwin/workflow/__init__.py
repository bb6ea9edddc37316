"""The public `fit`: loose input made strict, and many files on any executor."""
