/* Each command returns its exit status. */
#ifndef CLI_COMMANDS_H
#define CLI_COMMANDS_H

#include "options.h"

int run_listen(const options *o);
int run_connect(const options *o);
int run_perf(const options *o);
int run_demo(const options *o);

#endif
