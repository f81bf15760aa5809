#include "wrapped-file.h"

static int close_file(sqlite3_file *file) { return FORWARD(file, xClose); }

static int read_file(sqlite3_file *file, void *bytes, int length, sqlite3_int64 offset) {
  return FORWARD(file, xRead, bytes, length, offset);
}

static int write_file(sqlite3_file *file, const void *bytes, int length, sqlite3_int64 offset) {
  return FORWARD(file, xWrite, bytes, length, offset);
}

static int truncate_file(sqlite3_file *file, sqlite3_int64 size) { return FORWARD(file, xTruncate, size); }
static int sync_file(sqlite3_file *file, int flags) { return FORWARD(file, xSync, flags); }
static int file_size(sqlite3_file *file, sqlite3_int64 *size) { return FORWARD(file, xFileSize, size); }
static int lock(sqlite3_file *file, int level) { return FORWARD(file, xLock, level); }
static int unlock(sqlite3_file *file, int level) { return FORWARD(file, xUnlock, level); }
static int check_reserved(sqlite3_file *file, int *held) { return FORWARD(file, xCheckReservedLock, held); }

static int file_control(sqlite3_file *file, int operation, void *argument) {
  return FORWARD(file, xFileControl, operation, argument);
}

static int sector_size(sqlite3_file *file) { return FORWARD(file, xSectorSize); }
static int characteristics(sqlite3_file *file) { return FORWARD(file, xDeviceCharacteristics); }

static int shm_map(sqlite3_file *file, int region, int size, int extend, void volatile **address) {
  return FORWARD(file, xShmMap, region, size, extend, address);
}

static int shm_lock(sqlite3_file *file, int slot, int count, int flags) {
  return FORWARD(file, xShmLock, slot, count, flags);
}

static void shm_barrier(sqlite3_file *file) { FORWARD(file, xShmBarrier); }
static int shm_unmap(sqlite3_file *file, int remove) { return FORWARD(file, xShmUnmap, remove); }

// SQLite only reads through a fetched page. Every write still comes by xWrite.
static int fetch(sqlite3_file *file, sqlite3_int64 offset, int length, void **page) {
  return FORWARD(file, xFetch, offset, length, page);
}

static int unfetch(sqlite3_file *file, sqlite3_int64 offset, void *page) {
  return FORWARD(file, xUnfetch, offset, page);
}

void wrap_file(struct wrapped_file *file, sqlite3_file *inner) {
  const sqlite3_io_methods *has = inner->pMethods;
  file->inner = inner;
  file->methods = (sqlite3_io_methods){
      .iVersion = has->iVersion < 3 ? has->iVersion : 3,
      .xClose = close_file,
      .xRead = read_file,
      .xWrite = write_file,
      .xTruncate = truncate_file,
      .xSync = sync_file,
      .xFileSize = file_size,
      .xLock = lock,
      .xUnlock = unlock,
      .xCheckReservedLock = check_reserved,
      .xFileControl = file_control,
      .xSectorSize = sector_size,
      .xDeviceCharacteristics = characteristics,
  };
  // SQLite takes a missing xShmMap to mean that WAL mode is not to be had.
  if (has->iVersion >= 2 && has->xShmMap) {
    file->methods.xShmMap = shm_map;
    file->methods.xShmLock = shm_lock;
    file->methods.xShmBarrier = shm_barrier;
    file->methods.xShmUnmap = shm_unmap;
  }
  if (has->iVersion >= 3) {
    file->methods.xFetch = fetch;
    file->methods.xUnfetch = unfetch;
  }
  file->base.pMethods = &file->methods;
}
