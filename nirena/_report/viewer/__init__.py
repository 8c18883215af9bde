"""The viewer in which one points at a parcel. ``scene`` has its data, and ``script`` draws them."""
