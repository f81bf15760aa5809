// Where a database's tracker and saved copies lie.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// Call once, before the others.
bool read_boot_id(void);

// Each returns a descriptor for reading and writing, or -1. Neither creates the file.
int open_tracker(const char *database);
int open_saved_copies(const char *database, uint32_t tracker_id);
