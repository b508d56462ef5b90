package resp

import (
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"
)

// A connection reads into a buffer of leastBuffer. That grows to pipelineBuffer while
// it keeps being filled, and further only for one large command.
const (
	leastBuffer    = 16 << 10
	pipelineBuffer = 1 << 20
)

var errBusy = errors.New("the connections together have no room for a larger buffer")

// An inbox holds what a client has sent, until it has been answered.
type inbox struct {
	conn net.Conn
	// buffered is the server's count of bytes in buffers.
	buffered *atomic.Int64
	// Once reading has ended, every read fails.
	reading      context.Context
	stopWatching func() bool
	// interrupted is closed once the end of reading has set the connection's deadline.
	interrupted chan struct{}

	buffer []byte
	// size is the capacity that the buffer should have for the next read.
	size     int
	deadline time.Time
}

func newInbox(reading context.Context, conn net.Conn, buffered *atomic.Int64) *inbox {
	in := &inbox{conn: conn, buffered: buffered, reading: reading, interrupted: make(chan struct{}), size: leastBuffer}
	in.stopWatching = context.AfterFunc(reading, func() {
		_ = conn.SetReadDeadline(time.Now()) // That fails only on a closed connection.
		close(in.interrupted)
	})
	return in
}

// read returns all that has come and is not discarded, once that is at least need bytes.
func (in *inbox) read(need int, isAdmitted bool) ([]byte, error) {
	for {
		// The buffer at most doubles at a time, so that it follows the bytes that come, and not those that are claimed.
		in.size = max(in.size, min(need, 2*cap(in.buffer)))
		if err := in.resize(); err != nil {
			return nil, err
		}
		in.extendDeadline(isAdmitted)
		// This comes after the deadline, which may have undone the one that was to interrupt the read.
		if err := in.reading.Err(); err != nil {
			return nil, err
		}

		have := len(in.buffer)
		room := in.buffer[have:cap(in.buffer)]
		// No more than leastBuffer is awaited under one deadline, so that a long command may be slow as long as it moves.
		atLeast := min(max(need-have, 1), len(room), leastBuffer)
		n, err := io.ReadAtLeast(in.conn, room, atLeast)
		if err != nil {
			return nil, err
		}
		in.buffer = in.buffer[:have+n]
		if len(in.buffer) >= need {
			return in.buffer, nil
		}
	}
}

// resize makes a new buffer if the present one is too small, or more than twice too large.
func (in *inbox) resize() error {
	if in.size <= cap(in.buffer) && cap(in.buffer) <= 2*in.size {
		return nil
	}
	growth := int64(in.size - cap(in.buffer))
	if in.buffered.Add(growth) > maxBuffered && in.size > leastBuffer {
		in.buffered.Add(-growth)
		return errBusy
	}
	in.buffer = append(make([]byte, 0, in.size), in.buffer...)
	return nil
}

func (in *inbox) extendDeadline(isAdmitted bool) {
	patience := maxIdle
	if len(in.buffer) > 0 || !isAdmitted {
		patience = maxStall
	}
	// To set a deadline costs time, so one that is nearly right stays.
	due := time.Now().Add(patience)
	if due.Sub(in.deadline).Abs() <= time.Second {
		return
	}
	in.deadline = due
	_ = in.conn.SetReadDeadline(due) // That fails only on a closed connection, as the read then does.
}

// discard drops the first n bytes, and chooses the buffer's next size. A stranger's pipeline gets no more room.
func (in *inbox) discard(n int, isAdmitted bool) {
	wasFull := len(in.buffer) == cap(in.buffer)
	left := copy(in.buffer, in.buffer[n:])
	in.buffer = in.buffer[:left]

	size := cap(in.buffer)
	if wasFull && isAdmitted {
		size *= 2
	}
	in.size = max(min(size, pipelineBuffer), left+1)
}

// close leaves the connection's deadline to the outbox.
func (in *inbox) close() {
	if !in.stopWatching() {
		<-in.interrupted
	}
	in.buffered.Add(-int64(cap(in.buffer)))
}
