"""``extract`` and ``adapt`` on a folder, which keep their own flags and file names."""
