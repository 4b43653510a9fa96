/* SIGINT and SIGTERM as something to poll for. The second such signal ends the process. */
#ifndef CLI_INTERRUPT_H
#define CLI_INTERRUPT_H

#include <stdbool.h>

/* False after saying why. */
bool interrupt_catch(void);

int interrupt_fd(void);
/* True once for the signal. */
bool interrupt_take(void);

#endif
