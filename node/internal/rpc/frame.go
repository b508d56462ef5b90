package rpc

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
)

// A stream is a TLS connection on which requests and replies take turns, each as one frame:
//
//	kind, 1 byte | timeout in milliseconds, 4 | catalog index, 8 | catalog digest, 8 | length, 4 | body
//
// The numbers are big-endian. A request's kind is its method's, and a reply's is one of the two below.
const (
	headerSize = 25

	kindReply = 0
	// kindFailure has the reason as its body.
	kindFailure = 255
)

// keptBufferBytes is the largest buffer that a stream keeps for its next frame.
const keptBufferBytes = 256 << 10

// A header is all of a frame but its body.
type header struct {
	kind byte
	// timeout is how long the caller will wait for the reply.
	timeout time.Duration
	// version is that of the sender's catalog.
	version consensus.Version
	length  int64
}

// A framer reads and writes the frames of one stream. It is not safe for concurrent use.
type framer struct {
	conn    io.ReadWriter
	in, out []byte
}

// begin returns the start of a frame. The caller appends the body, and passes the whole to send.
func (f *framer) begin() []byte { return append(f.out[:0], make([]byte, headerSize)...) }

// send fills in a frame's header, and writes the frame at once.
func (f *framer) send(h header, frame []byte) error {
	start := append(frame[:0], h.kind)
	start = binary.BigEndian.AppendUint32(start, uint32(h.timeout.Milliseconds()))
	start = binary.BigEndian.AppendUint64(start, h.version.Index)
	start = binary.BigEndian.AppendUint64(start, h.version.Digest)
	binary.BigEndian.AppendUint32(start, uint32(len(frame)-headerSize))

	if cap(frame) <= keptBufferBytes {
		f.out = frame
	}
	_, err := f.conn.Write(frame)
	return err
}

func (f *framer) readHeader() (header, error) {
	data, err := f.read(headerSize)
	if err != nil {
		return header{}, err
	}
	return header{
		kind:    data[0],
		timeout: time.Duration(binary.BigEndian.Uint32(data[1:])) * time.Millisecond,
		version: consensus.Version{Index: binary.BigEndian.Uint64(data[5:]), Digest: binary.BigEndian.Uint64(data[13:])},
		length:  int64(binary.BigEndian.Uint32(data[21:])),
	}, nil
}

// readBody returns the body that follows a header, if that has at most limit bytes. It is valid until the next read.
func (f *framer) readBody(h header, limit int64) ([]byte, error) {
	if h.length > limit {
		return nil, errTooLong(limit)
	}
	return f.read(int(h.length))
}

func (f *framer) read(n int) ([]byte, error) {
	data := f.in
	if cap(data) < n {
		data = make([]byte, n)
	}
	if cap(data) <= keptBufferBytes {
		f.in = data
	}
	_, err := io.ReadFull(f.conn, data[:n])
	return data[:n], err
}

func errTooLong(limit int64) error {
	return fmt.Errorf("a message of this kind takes at most %d bytes", limit)
}
