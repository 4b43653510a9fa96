#include "sdp.h"

#include <plait/datachannel.h>
#include <string.h>

static const char *find(char **lines, const char *prefix)
{
    for (; *lines; lines++) {
        if (g_ascii_strncasecmp(*lines, prefix, strlen(prefix)) == 0)
            return *lines + strlen(prefix);
    }
    return NULL;
}

static bool read_text(char **lines, const char *prefix, char *out, size_t capacity)
{
    const char *value = find(lines, prefix);
    return value && *value && g_strlcpy(out, value, capacity) < capacity;
}

/* Leaves `number` alone if there is no such line. */
static bool read_number(char **lines, const char *prefix, guint64 most, guint64 *number)
{
    const char *value = find(lines, prefix);
    return !value || g_ascii_string_to_unsigned(value, 10, 0, most, number, NULL);
}

static bool offers_only_data_channels(char **lines)
{
    unsigned media = 0;
    for (char **line = lines; *line; line++)
        media += strncmp(*line, "m=", 2) == 0;
    const char *application = find(lines, "m=application ");
    return media == 1 && application && strstr(application, " UDP/DTLS/SCTP webrtc-datachannel");
}

const char *sdp_read_offer(const char *text, description *offer)
{
    g_auto(GStrv) lines = g_strsplit_set(text, "\r\n", -1);
    if (!offers_only_data_channels(lines))
        return "The offer must be for data channels and nothing else.";
    if (!read_text(lines, "a=mid:", offer->mid, sizeof offer->mid))
        return "The offer has no usable mid.";
    if (!read_text(lines, "a=ice-ufrag:", offer->ufrag, sizeof offer->ufrag) ||
        !read_text(lines, "a=ice-pwd:", offer->password, sizeof offer->password))
        return "The offer has no usable ICE credentials.";
    if (!read_text(lines, "a=fingerprint:sha-256 ", offer->fingerprint, sizeof offer->fingerprint))
        return "The offer has no SHA-256 fingerprint.";

    guint64 port = 5000;
    guint64 size = 65536;
    if (!read_number(lines, "a=sctp-port:", UINT16_MAX, &port) || port == 0 ||
        !read_number(lines, "a=max-message-size:", G_MAXUINT64, &size))
        return "The offer's sctp-port or max-message-size is out of range.";
    offer->sctp_port = (uint16_t)port;
    offer->max_message_size = size == 0 || size > UINT32_MAX ? PLAIT_DC_ANY_SIZE : (uint32_t)size;
    offer->active = find(lines, "a=setup:active") != NULL;
    return NULL;
}

char *sdp_write_answer(const description *answer, const char *candidates)
{
    return g_strdup_printf("v=0\r\n"
                           "o=- %u 1 IN IP4 0.0.0.0\r\n"
                           "s=-\r\n"
                           "t=0 0\r\n"
                           "a=group:BUNDLE %s\r\n"
                           "m=application 9 UDP/DTLS/SCTP webrtc-datachannel\r\n"
                           "c=IN IP4 0.0.0.0\r\n"
                           "a=mid:%s\r\n"
                           "a=ice-ufrag:%s\r\n"
                           "a=ice-pwd:%s\r\n"
                           "a=fingerprint:sha-256 %s\r\n"
                           "a=setup:%s\r\n"
                           "a=sctp-port:%u\r\n"
                           "a=max-message-size:%u\r\n"
                           "%s"
                           "a=end-of-candidates\r\n",
                           g_random_int(), answer->mid, answer->mid, answer->ufrag,
                           answer->password, answer->fingerprint,
                           answer->active ? "active" : "passive", answer->sctp_port,
                           answer->max_message_size, candidates);
}
