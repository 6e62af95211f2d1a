"""The explorer: a page that works out any map, and any cell's distribution, in the browser."""
