// Preloaded into a writer, this makes the system behave as ODD_SYSTEM names:
//   whole-seconds  a file system that drops the fraction of an mtime
//   not-owner      an mtime that cannot be set
//   long-sleeps    each short sleep takes a second of the monotonic clock
#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static _Atomic int skew;

static int is(const char *oddity) { return strcmp(getenv("ODD_SYSTEM"), oddity) == 0; }

static int refuse(void) {
  errno = EPERM;
  return -1;
}

static struct timespec stored(struct timespec time) {
  if (is("whole-seconds")) time.tv_nsec = 0;
  return time;
}

int futimens(int fd, const struct timespec times[2]) {
  return is("not-owner") ? refuse() : NEXT(futimens)(fd, (struct timespec[]){times[0], stored(times[1])});
}

int utimensat(int folder, const char *path, const struct timespec times[2], int flags) {
  if (is("not-owner")) return refuse();
  return NEXT(utimensat)(folder, path, (struct timespec[]){times[0], stored(times[1])}, flags);
}

int nanosleep(const struct timespec *time, struct timespec *left) {
  if (is("long-sleeps")) skew++;
  return NEXT(nanosleep)(time, left);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
  int result = NEXT(clock_gettime)(clock, time);
  if (clock == CLOCK_MONOTONIC) time->tv_sec += skew;
  return result;
}
