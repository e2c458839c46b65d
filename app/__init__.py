"""The Pricebound service: HTTP, processes, jobs and the command line. It holds no mathematics."""
