package tokens

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	gzipMagic = "\x1f\x8b"
	utf8BOM   = "\xef\xbb\xbf"

	bufferSize = 64 << 10
)

// decode returns the UTF-8 text of an input, going by its first bytes.
func decode(r io.Reader) (*bufio.Reader, error) {
	in := buffered(r)
	if startsWith(in, gzipMagic) {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, gzipError(err)
		}
		in = buffered(gzipReader{unzipped})
	}
	switch {
	case startsWith(in, utf8BOM):
		_, _ = in.Discard(len(utf8BOM)) // these bytes were just seen
	case startsWith(in, "\xff\xfe"), startsWith(in, "\xfe\xff"):
		decoder := unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder()
		in = buffered(transform.NewReader(in, decoder))
	}
	return in, nil
}

// startsWith looks at the first bytes. A reader that fails here fails again
// when it is read.
func startsWith(in *bufio.Reader, prefix string) bool {
	head, _ := in.Peek(len(prefix))
	return bytes.Equal(head, []byte(prefix))
}

// A gzipReader names gzip in its errors, which would otherwise read "unexpected EOF".
type gzipReader struct{ r io.Reader }

func (g gzipReader) Read(p []byte) (int, error) {
	n, err := g.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = gzipError(err)
	}
	return n, err
}

func gzipError(err error) error {
	return fmt.Errorf("the gzip data is damaged or cut short (%s)", err.Error())
}

// A stickyReader repeats its first error. A bufio.Reader reports an error once,
// and a look ahead must not use it up.
type stickyReader struct {
	r   io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

func buffered(r io.Reader) *bufio.Reader { return bufio.NewReaderSize(&stickyReader{r: r}, bufferSize) }

// isPlain reports whether text is all ASCII and free of NUL bytes, and so needs
// no more than trimming.
func isPlain(text []byte) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	var seen uint64
	for ; len(text) >= 8; text = text[8:] {
		w := binary.LittleEndian.Uint64(text)
		seen |= w | (w - ones) // a zero byte borrows, which sets its high bit
	}
	for _, b := range text {
		seen |= uint64(b | (b - 1))
	}
	return seen&highs == 0
}
