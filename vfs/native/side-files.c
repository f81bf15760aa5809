#include "side-files.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "file-bytes.h"

#define WAL_HEADER_SIZE 32
#define WAL_SALTS_OFFSET 16

// A missing file reads as an empty one.
static ssize_t read_start(const char *database, const char *suffix, void *bytes, size_t length) {
  int fd = open_path(O_RDONLY, "%s%s", database, suffix);
  if (fd < 0) return errno == ENOENT ? 0 : -1;
  ssize_t count = read_at(fd, bytes, length, 0);
  close(fd);
  return count;
}

bool journal_is_spent(const char *database) {
  uint8_t first = 0;
  return read_start(database, "-journal", &first, 1) >= 0 && first == 0;
}

bool read_wal_header(const char *database, struct wal_header *header) {
  uint8_t bytes[WAL_HEADER_SIZE];
  ssize_t count = read_start(database, "-wal", bytes, sizeof bytes);
  *header = (struct wal_header){.exists = count == WAL_HEADER_SIZE};
  if (header->exists) memcpy(&header->salts, bytes + WAL_SALTS_OFFSET, sizeof header->salts);
  return count >= 0;
}
