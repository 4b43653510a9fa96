// Drives pion-echo with pion's SCTP and data channels, over a socket pair.
//
// Usage: pion_peer ECHO client|server. As a client, pion connects at the same time as plait.
package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log"
	"math/rand"
	"net"
	"os"
	"os/exec"
	"syscall"

	"github.com/pion/datachannel"
	"github.com/pion/logging"
	"github.com/pion/sctp"
)

var (
	loggers = logging.NewDefaultLoggerFactory()
	buffer  = make([]byte, 1<<16)
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func echo(channel *datachannel.DataChannel, message []byte, text bool) {
	must(channel.WriteDataChannel(message, text))
	size, gotText, err := channel.ReadDataChannel(buffer)
	check(err)
	if gotText != text || !bytes.Equal(buffer[:size], message) {
		log.Panicf("a message of %d bytes came back changed", len(message))
	}
}

func echoEveryKind(channel *datachannel.DataChannel) {
	large := make([]byte, len(buffer))
	rand.Read(large)
	echo(channel, []byte("grüße"), true)
	echo(channel, nil, true)
	echo(channel, nil, false)
	echo(channel, large, false)
}

// The end of input shows that plait has reset its direction.
func closeChannel(channel *datachannel.DataChannel, byPlait bool) {
	if byPlait {
		must(channel.WriteDataChannel([]byte("/close"), true))
	} else {
		check(channel.Close())
	}
	if _, err := channel.Read(buffer); !errors.Is(err, io.EOF) {
		log.Panicf("expected the channel to close, but got %v", err)
	}
}

func dial(association *sctp.Association, id int, kind datachannel.ChannelType) *datachannel.DataChannel {
	return must(datachannel.Dial(association, uint16(id), &datachannel.Config{
		ChannelType: kind, ReliabilityParameter: 60000, Label: "from pion", LoggerFactory: loggers,
	}))
}

func exercise(association *sctp.Association) {
	control := dial(association, 100, datachannel.ChannelTypeReliable)
	for i, kind := range []datachannel.ChannelType{0x00, 0x80, 0x01, 0x81, 0x02, 0x82} {
		channel := dial(association, 2*i, kind)
		echoEveryKind(channel)
		closeChannel(channel, i%2 == 1)
	}
	for round := 0; round < 2; round++ {
		must(control.WriteDataChannel([]byte("/open"), true))
		channel := must(datachannel.Accept(association, &datachannel.Config{LoggerFactory: loggers}))
		log.Printf("%d accepted: %s, %s, type=%#x limit=%d priority=%d", channel.StreamIdentifier(),
			channel.Label, channel.Protocol, byte(channel.ChannelType),
			channel.ReliabilityParameter, channel.Priority)
		echoEveryKind(channel)
		closeChannel(channel, round == 1)
	}
	// Two round trips, so that the last reset is answered before the shutdown.
	echo(control, []byte("nearly done"), true)
	echo(control, []byte("done"), true)
}

func main() {
	log.SetFlags(0)
	ends := must(syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_SEQPACKET|syscall.SOCK_CLOEXEC, 0))
	plait := exec.Command(os.Args[1], os.Args[2])
	theirs := os.NewFile(uintptr(ends[0]), "plait")
	plait.Stdin, plait.Stdout, plait.Stderr = theirs, os.Stdout, os.Stderr
	check(plait.Start())
	check(theirs.Close())

	start := map[string]func(sctp.Config) (*sctp.Association, error){
		"client": sctp.Client, "server": sctp.Server,
	}[os.Args[2]]
	ours := os.NewFile(uintptr(ends[1]), "pion")
	association := must(start(sctp.Config{NetConn: must(net.FileConn(ours)), LoggerFactory: loggers}))
	exercise(association)
	check(association.Shutdown(context.Background()))
	check(plait.Wait())
}
