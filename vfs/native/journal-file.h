// A main database's rollback journal, whose end is the end of a transaction.
#pragma once

#include "wrapped-file.h"
#include "write-tracker.h"

struct journal_file {
  struct wrapped_file wrapped;
  // SQLite closes a journal before its database, so this stays valid.
  struct write_tracker *writes;
};

void wrap_journal_file(struct journal_file *file, sqlite3_file *inner, struct write_tracker *writes);
