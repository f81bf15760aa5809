#include "journal-file.h"

static struct write_tracker *writes_of(sqlite3_file *file) { return ((struct journal_file *)file)->writes; }

static int close_file(sqlite3_file *file) {
  track_journal_closed(writes_of(file));
  return FORWARD(file, xClose);
}

static int write_file(sqlite3_file *file, const void *bytes, int length, sqlite3_int64 offset) {
  int code = FORWARD(file, xWrite, bytes, length, offset);
  if (code == SQLITE_OK && offset == 0 && length > 0 && *(const char *)bytes == 0) {
    track_journal_ended(writes_of(file));
  }
  return code;
}

static int truncate_file(sqlite3_file *file, sqlite3_int64 size) {
  int code = FORWARD(file, xTruncate, size);
  if (code == SQLITE_OK && size == 0) track_journal_ended(writes_of(file));
  return code;
}

void wrap_journal_file(struct journal_file *file, sqlite3_file *inner, struct write_tracker *writes) {
  wrap_file(&file->wrapped, inner);
  file->wrapped.methods.xClose = close_file;
  file->wrapped.methods.xWrite = write_file;
  file->wrapped.methods.xTruncate = truncate_file;
  file->writes = writes;
  track_journal_opened(writes);
}
