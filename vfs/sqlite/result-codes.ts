// From https://sqlite.org/rescode.html. An extended code is its primary code plus 256 times its position.

export const OK = 0;
export const ERROR = 1;
export const BUSY = 5;
export const NOMEM = 7;
export const READONLY = 8;
export const INTERRUPT = 9;
export const IOERR = 10;
export const NOTFOUND = 12;
export const FULL = 13;
export const CANTOPEN = 14;
export const ROW = 100;
export const DONE = 101;

export const OK_SYMLINK = 512;
export const READONLY_CANTINIT = 1288;
export const READONLY_DIRECTORY = 1544;
export const IOERR_READ = 266;
export const IOERR_SHORT_READ = 522;
export const IOERR_WRITE = 778;
export const IOERR_FSYNC = 1034;
export const IOERR_DIR_FSYNC = 1290;
export const IOERR_TRUNCATE = 1546;
export const IOERR_FSTAT = 1802;
export const IOERR_UNLOCK = 2058;
export const IOERR_DELETE = 2570;
export const IOERR_CHECKRESERVEDLOCK = 3594;
export const IOERR_LOCK = 3850;
export const IOERR_CLOSE = 4106;
export const IOERR_SHMSIZE = 4874;
export const IOERR_SHMLOCK = 5130;
export const IOERR_SHMMAP = 5386;
export const IOERR_DELETE_NOENT = 5898;

const words = (list: string): string[] => list.trim().split(/\s+/);

const PRIMARY = words(`
  OK ERROR INTERNAL PERM ABORT BUSY LOCKED NOMEM READONLY INTERRUPT IOERR CORRUPT NOTFOUND FULL CANTOPEN
  PROTOCOL EMPTY SCHEMA TOOBIG CONSTRAINT MISMATCH MISUSE NOLFS AUTH FORMAT RANGE NOTADB NOTICE WARNING`);

const EXTENDED: Record<string, string[]> = {
  ERROR: words('MISSING_COLLSEQ RETRY SNAPSHOT'),
  ABORT: ['', 'ROLLBACK'],
  BUSY: words('RECOVERY SNAPSHOT TIMEOUT'),
  LOCKED: words('SHAREDCACHE VTAB'),
  READONLY: words('RECOVERY CANTLOCK ROLLBACK DBMOVED CANTINIT DIRECTORY'),
  IOERR: words(`
    READ SHORT_READ WRITE FSYNC DIR_FSYNC TRUNCATE FSTAT UNLOCK RDLOCK DELETE BLOCKED NOMEM ACCESS
    CHECKRESERVEDLOCK LOCK CLOSE DIR_CLOSE SHMOPEN SHMSIZE SHMLOCK SHMMAP SEEK DELETE_NOENT MMAP GETTEMPPATH
    CONVPATH VNODE AUTH BEGIN_ATOMIC COMMIT_ATOMIC ROLLBACK_ATOMIC DATA CORRUPTFS IN_PAGE`),
  CORRUPT: words('VTAB SEQUENCE INDEX'),
  CANTOPEN: words('NOTEMPDIR ISDIR FULLPATH CONVPATH DIRTYWAL SYMLINK'),
  CONSTRAINT: words(
    'CHECK COMMITHOOK FOREIGNKEY FUNCTION NOTNULL PRIMARYKEY TRIGGER UNIQUE VTAB ROWID PINNED DATATYPE',
  ),
};

/** The C name of a result code, such as `SQLITE_CONSTRAINT_UNIQUE`. */
export function nameOf(code: number): string {
  const primary = PRIMARY[code & 0xff];
  if (!primary) return `UNKNOWN_SQLITE_ERROR_${code}`;
  const detail = EXTENDED[primary]?.[(code >> 8) - 1];
  return detail ? `SQLITE_${primary}_${detail}` : `SQLITE_${primary}`;
}
