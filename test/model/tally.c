#include "test/model/tally.h"

#include "test/support/require.h"

struct point_tally *tally_point(struct tally *tally, const char *name)
{
    for (size_t i = 0; i < tally->point_count; i++)
        if (strcmp(tally->points[i].name, name) == 0)
            return &tally->points[i];
    require_that(tally->point_count < TALLY_MAX_POINTS);
    tally->points[tally->point_count].name = name;
    return &tally->points[tally->point_count++];
}

void tally_report(const struct tally *tally, const char *title)
{
    size_t points = 0;
    for (size_t i = 0; i < tally->point_count; i++)
        points += tally->points[i].crashes > 0;
    test_note("%s: %" PRIu64 " runs, %" PRIu64 " actions (%" PRIu64 " during a commit, %" PRIu64
              " ENOSPC, %" PRIu64 " EIO), %" PRIu64 " daemon crashes and %" PRIu64 " power losses (%" PRIu64
              " in recovery) at %zu points; act %" PRIu64 ", modify %" PRIu64 ", ignore %" PRIu64,
              title, tally->runs, tally->actions, tally->overlapped, tally->enospc, tally->eio,
              tally->daemon_crashes, tally->power_losses, tally->crashes_in_recovery, points, tally->acted,
              tally->modified, tally->ignored);
}
