#include "file-bytes.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

int open_path(int flags, const char *format, ...) {
  char path[PATH_MAX];
  va_list parts;
  va_start(parts, format);
  int length = vsnprintf(path, sizeof path, format, parts);
  va_end(parts);
  if (length < 0 || (size_t)length >= sizeof path) {
    errno = ENAMETOOLONG;
    return -1;
  }

  int fd;
  do fd = open(path, flags | O_CLOEXEC);
  while (fd < 0 && errno == EINTR);
  if (fd < 0 || fd > STDERR_FILENO) return fd;
  // In a process that closed its standard streams, a stray log line would otherwise land in this file.
  int moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  close(fd);
  return moved;
}

ssize_t read_at(int fd, void *bytes, size_t length, int64_t offset) {
  size_t done = 0;
  while (done < length) {
    ssize_t count = pread(fd, (char *)bytes + done, length - done, offset + (int64_t)done);
    if (count == 0) break;
    if (count > 0) done += (size_t)count;
    else if (errno != EINTR) return -1;
  }
  return (ssize_t)done;
}

bool write_at(int fd, const void *bytes, size_t length, int64_t offset) {
  size_t done = 0;
  while (done < length) {
    ssize_t count = pwrite(fd, (const char *)bytes + done, length - done, offset + (int64_t)done);
    if (count > 0) done += (size_t)count;
    else if (count == 0 || errno != EINTR) return false;
  }
  return true;
}
