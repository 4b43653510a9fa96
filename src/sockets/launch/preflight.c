/* Finds out before the start whether the program can work here. */
#include "launch.h"

#include <elf.h>
#include <fcntl.h>
#include <link.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { MAX_INTERPRETERS = 4 };

bool find_library(struct launch *launch)
{
    static const char *const places[] = {"libplait-preload.so", "../lib/plait/libplait-preload.so"};
    char self[PATH_MAX] = "", path[2 * PATH_MAX];
    char *slash = readlink("/proc/self/exe", self, sizeof self - 1) > 0 ? strrchr(self, '/') : NULL;
    if (!slash) {
        fputs("plait run: cannot read /proc/self/exe; mount /proc\n", stderr);
        return false;
    }
    *slash = '\0';
    for (size_t i = 0; i < sizeof places / sizeof *places; i++) {
        snprintf(path, sizeof path, "%s/%s", self, places[i]);
        if (!realpath(path, launch->library))
            continue;
        if (!strpbrk(launch->library, " :"))
            return true;
        fprintf(stderr,
                "plait run: the loader cannot preload %s, as its path has a space or a colon; "
                "move it\n",
                launch->library);
        return false;
    }
    fprintf(stderr, "plait run: %s is neither in %s nor in %s/../lib/plait; install plait again\n",
            places[0], self, self);
    return false;
}

static bool search_path(const char *command, char path[PATH_MAX])
{
    const char *list = getenv("PATH");
    if (strchr(command, '/'))
        return snprintf(path, PATH_MAX, "%s", command) < PATH_MAX;
    for (list = list ? list : "/bin:/usr/bin";; list++) {
        int length = (int)strcspn(list, ":");
        struct stat status;
        snprintf(path, PATH_MAX, "%.*s%s%s", length, list, length ? "/" : "", command);
        if (access(path, X_OK) == 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode))
            return true;
        list += length;
        if (!*list)
            return false;
    }
}

/* The loader ignores LD_PRELOAD for a program that gains privileges as it starts. */
static const char *privilege_fault(const char *path)
{
    struct stat status;
    struct statvfs mount;
    if (stat(path, &status) || (statvfs(path, &mount) == 0 && mount.f_flag & ST_NOSUID))
        return NULL;
    if ((status.st_mode & S_ISUID && status.st_uid != getuid()) ||
        (status.st_mode & S_ISGID && status.st_gid != getgid()))
        return "is setuid or setgid, so the loader will not preload a library into it; run a copy "
               "without that bit, or run plait as its owner";
    if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
        return "has file capabilities, so the loader will not preload a library into it; run a "
               "copy without them";
    return NULL;
}

/* Returns whether the file has a segment of that type, and for PT_NOTE, one from Go's linker. */
static bool has_segment(int fd, const ElfW(Ehdr) * header, uint32_t type)
{
    for (size_t i = 0; i < header->e_phnum; i++) {
        ElfW(Phdr) segment;
        char owner[4];
        if (pread(fd, &segment, sizeof segment, (off_t)(header->e_phoff + i * sizeof segment)) !=
            sizeof segment)
            return false;
        off_t owner_at = (off_t)(segment.p_offset + sizeof(ElfW(Nhdr)));
        if (segment.p_type == type &&
            (type != PT_NOTE || (pread(fd, owner, sizeof owner, owner_at) == sizeof owner &&
                                 memcmp(owner, "Go\0", sizeof owner) == 0)))
            return true;
    }
    return false;
}

static const char *elf_fault(int fd, const ElfW(Ehdr) * header, const char *path)
{
    if (header->e_ident[EI_CLASS] != (sizeof(void *) == 8 ? ELFCLASS64 : ELFCLASS32))
        return "has another word size than plait; use a build of plait that matches it";
    bool is_loader = strstr(path, "/ld-") || strstr(path, "/ld.so");
    if (!has_segment(fd, header, PT_INTERP) && !is_loader)
        return "is statically linked, so no library can be preloaded into it; use a dynamically "
               "linked build";
    if (has_segment(fd, header, PT_NOTE))
        fprintf(stderr,
                "plait run: %s is written in Go; only SCTP sockets that it opens through "
                "the C library will work\n",
                path);
    return privilege_fault(path);
}

/* For a script, `path` becomes its interpreter and `*again` is set. */
static const char *file_fault(char path[PATH_MAX], bool *again)
{
    union {
        ElfW(Ehdr) elf;
        char text[256];
    } start = {.text = {0}};
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return privilege_fault(path);
    const char *fault = NULL;
    if (read(fd, start.text, sizeof start.text - 1) >= (ssize_t)sizeof start.elf &&
        memcmp(start.text, ELFMAG, SELFMAG) == 0)
        fault = elf_fault(fd, &start.elf, path);
    else
        *again = sscanf(start.text, "#! %250s", path) == 1;
    close(fd);
    return fault;
}

/* A program that is not found passes: starting it gives the usual error. */
bool check_program(const char *command)
{
    char path[PATH_MAX];
    bool again = search_path(command, path);
    for (int depth = 0; again && depth <= MAX_INTERPRETERS; depth++) {
        again = false;
        const char *fault = file_fault(path, &again);
        if (fault) {
            fprintf(stderr, "plait run: %s %s\n", path, fault);
            return false;
        }
    }
    return true;
}

/* Opening an SCTP socket to find out would load the module. */
bool check_host(struct launch *launch)
{
    if (launch->transport == TRANSPORT_UDP || access("/proc/net/sctp", F_OK) != 0)
        return true;
    int raw = socket(AF_INET, SOCK_RAW | SOCK_CLOEXEC, IPPROTO_RAW);
    if (raw < 0)
        return true; /* it comes to UDP anyway */
    close(raw);
    if (launch->transport == TRANSPORT_BEST &&
        (launch->sysctl.udp_port || launch->sysctl.encap_port)) {
        launch->transport = TRANSPORT_UDP;
        return true;
    }
    fputs("plait run: this kernel has SCTP loaded, and would answer plait's packets with ABORT; "
          "run the program without plait, unload the module (rmmod sctp), or use --udp\n",
          stderr);
    return false;
}
