/* `plait run`: runs a program that was written for Linux's kernel SCTP. */
#ifndef PLAIT_SOCKETS_RUN_H
#define PLAIT_SOCKETS_RUN_H

/* argv[0] is "run". Returns the exit status: the program's own, if it started. */
int plait_run_main(int argc, char **argv);

#endif
