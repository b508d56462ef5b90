package route

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/tokens"
)

// A token stream is batches, and then a zero byte. A batch is a set's name, a
// number of tokens, and those tokens. Numbers are varints, and a string has its
// length in front.

// readBatch is the most tokens, and about the most bytes, that go to the sink at once.
const readBatch, readBatchBytes = 1024, 1 << 20

// WriteStream writes the tokens that feed yields. If feed fails, the stream lacks its end.
func WriteStream(w io.Writer, feed func(tokens.Sink) error) error {
	out := bufio.NewWriterSize(w, 64<<10)
	var buffer []byte
	err := feed(func(set string, batch [][]byte) error {
		if err := expr.CheckName(set); err != nil {
			return err
		}
		buffer = append(binary.AppendUvarint(buffer[:0], uint64(len(set))), set...)
		buffer = binary.AppendUvarint(buffer, uint64(len(batch)))
		for _, token := range batch {
			buffer = append(binary.AppendUvarint(buffer, uint64(len(token))), token...)
		}
		_, err := out.Write(buffer)
		return err
	})
	if err != nil {
		return err
	}
	return errors.Join(out.WriteByte(0), out.Flush())
}

// ReadStream passes the tokens of a stream to a sink.
func ReadStream(r io.Reader, sink tokens.Sink) error {
	s := streamReader{in: bufio.NewReaderSize(r, 64<<10)}
	for {
		name, err := s.text(expr.MaxName)
		if err == nil && len(name) == 0 {
			return nil
		} else if err == nil {
			err = s.batch(string(name), sink)
		}
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return errors.New("the token stream is cut short, and nothing was written")
		} else if err != nil {
			return err
		}
	}
}

type streamReader struct {
	in     *bufio.Reader
	memory []byte
	tokens [][]byte
}

func (s *streamReader) text(limit uint64) ([]byte, error) {
	n, err := binary.ReadUvarint(s.in)
	if err != nil {
		return nil, err
	} else if n > limit {
		return nil, fmt.Errorf("the token stream has a string of %d bytes, where the limit is %d", n, limit)
	}
	start := len(s.memory)
	s.memory = slices.Grow(s.memory, int(n))[:start+int(n)]
	_, err = io.ReadFull(s.in, s.memory[start:])
	return s.memory[start:], err
}

func (s *streamReader) batch(set string, sink tokens.Sink) error {
	left, err := binary.ReadUvarint(s.in)
	for more := true; more && err == nil; more = left > 0 {
		s.memory, s.tokens = s.memory[:0], s.tokens[:0]
		for ; left > 0 && len(s.tokens) < readBatch && len(s.memory) < readBatchBytes; left-- {
			token, err := s.text(tokens.MaxLine)
			if err != nil {
				return err
			}
			s.tokens = append(s.tokens, token)
		}
		err = sink(set, s.tokens)
	}
	return err
}
