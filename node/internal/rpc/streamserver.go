package rpc

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"time"
)

// A streamHandler answers the requests of one kind that come on streams.
type streamHandler struct {
	maxRequest int64
	// answer appends the reply's body to a frame.
	answer func(ctx context.Context, request, frame []byte) ([]byte, error)
}

// streamHandlerOf returns the handler of a method.
func streamHandlerOf[Request, Reply any](m method[Request, Reply], work func(context.Context, *Request) (*Reply, error)) streamHandler {
	answer := func(ctx context.Context, body, frame []byte) ([]byte, error) {
		request, err := m.parseRequest(body)
		if err != nil {
			return nil, err
		}
		reply, err := work(ctx, request)
		if err != nil {
			return nil, err
		}
		return appendMessage(frame, reply)
	}
	return streamHandler{maxRequest: m.maxRequest, answer: answer}
}

// serveStream answers a stream's requests until that ends, or is idle for long. The HTTP server closes it on return.
func (m *Mesh) serveStream(_ *http.Server, conn *tls.Conn, _ http.Handler) {
	f := &framer{conn: conn}
	deadline := lazyDeadline{conn: conn}
	for {
		deadline.extend()
		h, err := f.readHeader()
		if err != nil {
			return
		}
		deadline.extend()

		handler, isKnown := m.handlers[h.kind]
		if !isKnown {
			_ = f.fail(fmt.Errorf("there is no call of kind %d", h.kind)) // The stream ends either way.
			return
		}
		body, err := f.readBody(h, handler.maxRequest)
		if err != nil {
			_ = f.fail(err)
			return
		}

		frame, err := m.answer(h, handler, body, f.begin())
		deadline.extend()
		if err != nil {
			err = f.fail(err)
		} else {
			err = f.send(header{kind: kindReply, version: m.checked.catalog.Version()}, frame)
		}
		if err != nil {
			return
		}
	}
}

// answer compares the two nodes' catalogs, and does a request's work for as long as its caller waits.
func (m *Mesh) answer(h header, handler streamHandler, body, frame []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(m.lifetime, h.timeout)
	defer cancel()
	if err := m.checked.compare(ctx, h.version); err != nil {
		return nil, err
	}
	return handler.answer(ctx, body, frame)
}

// fail sends an error as the reply.
func (f *framer) fail(reason error) error {
	text := reason.Error()
	return f.send(header{kind: kindFailure}, append(f.begin(), text[:min(len(text), maxReasonBytes)]...))
}

// A lazyDeadline gives a connection about idleTimeout for each step. To set a deadline costs time, so one that is nearly right stays.
type lazyDeadline struct {
	conn net.Conn
	set  time.Time
}

func (d *lazyDeadline) extend() {
	if time.Since(d.set) < time.Second {
		return
	}
	d.set = time.Now()
	_ = d.conn.SetDeadline(d.set.Add(idleTimeout)) // That fails only on a closed connection, as its next use then does.
}
