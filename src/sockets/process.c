/* What /proc tells about a client. */
#include "sockets.h"

static bool status_field(pid_t process, const char *label, int base, unsigned long long *value)
{
    char line[256];
    snprintf(line, sizeof line, "/proc/%d/status", process);
    FILE *file = fopen(line, "re");
    if (!file)
        return false;
    bool found = false;
    while (!found && fgets(line, sizeof line, file))
        found = strncmp(line, label, strlen(label)) == 0;
    fclose(file);
    if (found)
        *value = strtoull(line + strlen(label), NULL, base);
    return found;
}

bool process_descends_from(pid_t process, pid_t ancestor)
{
    /* If a forebear exits during the walk, the process gets a new one: start again. */
    for (int attempt = 0; attempt < 8; attempt++) {
        unsigned long long next = (unsigned long long)process;
        while (next > 0 && status_field((pid_t)next, "PPid:", 10, &next))
            if ((pid_t)next == ancestor)
                return true;
        if (next == 0)
            break;
    }
    return false;
}

bool process_has_capability(pid_t process, int capability)
{
    unsigned long long effective;
    return !status_field(process, "CapEff:", 16, &effective) || effective >> capability & 1;
}
