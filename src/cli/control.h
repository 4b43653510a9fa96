/* Carries out the commands of --control. */
#ifndef CLI_CONTROL_H
#define CLI_CONTROL_H

#include "session.h"

/* Carries out the lines that can be read now. */
void control_serve(session *s);

/* Tells the user if `event` is the bad outcome of a request to the peer. */
void control_report_failure(const peer *p, const plait_event *event);

#endif
