/*
 * Steers the fault points of the daemons that share $ANANKE_FAULT_FILE (see util/fault.h).
 *
 *   fault_tool kill|segv|hang PATTERN [FIRST [PERIOD]]    at the FIRST arrival, then at every PERIOD-th
 *   fault_tool scribble|scribble-stack PATTERN FIRST PERIOD ADDRESS BYTES
 *   fault_tool off
 *   fault_tool fired                                      prints how often any rule has fired
 *   fault_tool points                                     prints "NAME ARRIVALS FIRED" for each point reached
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/base.h"
#include "util/fault.h"

static const char *const action_names[] = {
    [FAULT_NOTHING] = "off", [FAULT_KILL] = "kill",         [FAULT_SEGV] = "segv",
    [FAULT_HANG] = "hang",   [FAULT_SCRIBBLE] = "scribble", [FAULT_SCRIBBLE_STACK] = "scribble-stack",
};

static void print_points(const struct fault_control *control)
{
    for (size_t i = 0; i < FAULT_MAX_POINTS; i++) {
        const struct fault_tally *tally = &control->points[i];
        if (tally->hash != 0)
            printf("%s %" PRIu64 " %" PRIu64 "\n", tally->name, (uint64_t)tally->arrivals,
                   (uint64_t)tally->fired);
    }
}

static bool parse_rule(int argc, char **argv, struct fault_rule *rule)
{
    *rule = (struct fault_rule){.first = 1};
    uint64_t *const numbers[] = {&rule->first, &rule->period, &rule->address, &rule->bytes};
    for (size_t i = 0; i < ARRAY_COUNT(numbers) && i + 3 < (size_t)argc; i++)
        *numbers[i] = strtoull(argv[i + 3], NULL, 0);
    if (argc > 2 &&
        (size_t)snprintf(rule->pattern, sizeof(rule->pattern), "%s", argv[2]) >= sizeof(rule->pattern))
        return false;
    for (size_t i = 0; i < ARRAY_COUNT(action_names); i++) {
        if (strcmp(argv[1], action_names[i]) == 0) {
            rule->action = (enum fault_action)i;
            return rule->action == FAULT_NOTHING || argc > 2;
        }
    }
    return false;
}

int main(int argc, char **argv)
{
    const char *path = getenv(FAULT_FILE_VARIABLE);
    struct fault_control *control = path ? fault_control_open(path) : NULL;
    struct fault_rule rule;
    if (!control) {
        fputs("fault_tool: " FAULT_FILE_VARIABLE " names no file that can be mapped\n", stderr);
        return EXIT_FAILURE;
    }
    if (argc == 2 && strcmp(argv[1], "fired") == 0) {
        printf("%" PRIu64 "\n", (uint64_t)control->fired);
    } else if (argc == 2 && strcmp(argv[1], "points") == 0) {
        print_points(control);
    } else if (argc >= 2 && parse_rule(argc, argv, &rule)) {
        fault_arm(control, &rule);
    } else {
        fputs("usage: fault_tool ACTION PATTERN [FIRST [PERIOD [ADDRESS BYTES]]] | off | fired | points\n",
              stderr);
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
