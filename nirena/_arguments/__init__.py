"""What users pass: its types, its checks, and the settings that it becomes."""
