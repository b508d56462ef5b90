package outside

import (
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"testing"
)

var blocksTaken atomic.Int64

// FreeAddress returns the first of four free ports on loopback, from so many blocks of four that begin at first.
// Blocks are given out in turn. So the ports stay free while their node is down, if the range is the caller's alone:
// a node picks from 10,000 to 29,999 for itself, and outgoing connections use 32,768 and up.
func FreeAddress(t testing.TB, first, blocks int64) string {
	t.Helper()
	for range blocks {
		port, free := first+4*((int64(os.Getpid())*97+blocksTaken.Add(1))%blocks), true
		for i := range int64(4) {
			free = free && isFree(t, fmt.Sprint("127.0.0.1:", port+i))
		}
		if free {
			return fmt.Sprint("127.0.0.1:", port)
		}
	}
	t.Fatal("no ports are free")
	return ""
}

func isFree(t testing.TB, address string) bool {
	var config net.ListenConfig
	listener, err := config.Listen(t.Context(), "tcp", address)
	if err != nil || listener.Close() != nil {
		return false
	}
	packets, err := config.ListenPacket(t.Context(), "udp", address)
	return err == nil && packets.Close() == nil
}
