package resp

import (
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxUnread is the most bytes of replies that one client may leave unread.
	maxUnread = 64 << 20
	// maxWriteStall is how long a client may take to read one MiB of its replies.
	maxWriteStall = 10 * maxStall
	// directWriteTime is about how long the reading goroutine tries to write replies itself.
	directWriteTime = 100 * time.Millisecond
)

// An outbox writes replies on a goroutine of its own, since a client may send all its commands before it reads any.
type outbox struct {
	conn net.Conn
	// buffered is the server's count of bytes in buffers.
	buffered *atomic.Int64
	wake     chan struct{}
	done     chan struct{}

	// mu guards queued and isWriting.
	mu     sync.Mutex
	queued []byte
	// isWriting says that the goroutine has taken replies, and not written them all.
	isWriting bool
	// deadline belongs to whoever writes.
	deadline time.Time
}

func newOutbox(conn net.Conn, buffered *atomic.Int64) *outbox {
	o := &outbox{conn: conn, buffered: buffered, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go o.writeQueued()
	return o
}

// send writes or queues replies. It reports false, and ends the connection, if too many are unread.
func (o *outbox) send(data []byte) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	isNodeFull := len(o.queued) > pipelineBuffer && o.buffered.Load() > maxBuffered
	if len(o.queued) > maxUnread || isNodeFull {
		_ = o.conn.Close()
		return false
	}

	if len(o.queued) == 0 && !o.isWriting {
		data = data[o.writeDirectly(data):]
	}
	if len(data) == 0 {
		return true
	}
	o.queued = append(o.queued, data...)
	o.buffered.Add(int64(len(data)))
	select {
	case o.wake <- struct{}{}:
	default: // The goroutine has been woken already.
	}
	return true
}

// writeDirectly writes as much as the client takes at once. To wake the goroutine would cost as much as a short command.
func (o *outbox) writeDirectly(data []byte) (written int) {
	if _, isPlain := o.conn.(*net.TCPConn); !isPlain {
		return 0 // A TLS connection would not survive the timeout.
	}
	// To set a deadline costs time, so one that is nearly right stays.
	if left := time.Until(o.deadline); left < directWriteTime/2 || left > directWriteTime {
		o.setDeadline(directWriteTime)
	}
	written, _ = o.conn.Write(data) // If that fails for good, it does so again in the goroutine.
	return written
}

func (o *outbox) setDeadline(in time.Duration) {
	o.deadline = time.Now().Add(in)
	_ = o.conn.SetWriteDeadline(o.deadline) // That fails only on a closed connection, as the write then does.
}

// writeQueued is the outbox's goroutine. Two buffers take turns at being queued to and written from.
func (o *outbox) writeQueued() {
	defer close(o.done)
	var spare []byte
	for range o.wake {
		o.mu.Lock()
		data := o.queued
		o.queued = spare[:0]
		o.isWriting = true
		o.mu.Unlock()

		o.writeAll(data)
		o.buffered.Add(-int64(len(data)))
		spare = data
		if cap(spare) > pipelineBuffer {
			spare = nil
		}

		o.mu.Lock()
		o.isWriting = false
		o.mu.Unlock()
	}
}

// writeAll closes the connection if it fails, which ends the reading too.
func (o *outbox) writeAll(data []byte) {
	for piece := range slices.Chunk(data, pipelineBuffer) {
		o.setDeadline(maxWriteStall)
		if _, err := o.conn.Write(piece); err != nil {
			_ = o.conn.Close()
			return
		}
	}
}

// close sends what is queued, and ends the connection. To close it with commands
// unread would reset it, and lose the last reply, so it waits a little for the client to close first.
func (o *outbox) close() {
	close(o.wake)
	<-o.done
	if half, canHalfClose := o.conn.(interface{ CloseWrite() error }); canHalfClose && half.CloseWrite() == nil {
		_ = o.conn.SetReadDeadline(time.Now().Add(time.Second))
		_, _ = io.Copy(io.Discard, o.conn)
	}
	_ = o.conn.Close()
}
