"""How large an input may be. Each limit is well above real use, and docs/limits.md states it."""

MAX_LINE_BYTES = 65536
MAX_COLUMNS = 1024
MAX_JSON_DEPTH = 16
MAX_ARCHIVE_MEMBERS = 1000
MAX_UNPACKED_BYTES = 8 << 30
# Logs pack about fivefold, and constant ones a hundredfold. Up to the free size, any ratio passes.
MAX_PACKING_RATIO = 200
FREE_UNPACKED_BYTES = 64 << 20
# Named values take a column each, so a short line can stand for a wide row.
MAX_CELLS_PER_BYTE = 8
FREE_CELLS = 1 << 22
# What a live link holds while the meaning of its columns is open.
MAX_HELD_ROWS = 12800
FREE_BLACKBOX_CELLS = 1 << 12
MAX_BAG_TOPICS = 2000
MAX_BAG_CHUNK_BYTES = 256 << 20
MAX_BAG_MESSAGE_BYTES = 4096  # Larger ones are pictures and point clouds, and are passed over.
# The memory for converting a spreadsheet or a MATLAB file, beside MAX_PACKING_RATIO times its size.
FREE_TABLE_BYTES = 1 << 30
