"""One gate and its SPAM, fitted to the tables M G^k S of several depths k."""
