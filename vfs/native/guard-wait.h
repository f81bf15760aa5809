#pragma once

#include "tracker-file.h"

// Milliseconds. Longer than a replicator ever keeps a writer waiting, so only a frozen one outlasts it.
#define LONGEST_GUARD_WAIT 30000

// After a failed attempt at a lock: waits while the replicator holds one, and says whether the replicator
// may have been the cause. `before` is the guard's value from before the attempt.
bool wait_out_guard(struct tracker *tracker, uint32_t before, int64_t deadline);
