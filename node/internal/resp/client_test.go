package resp_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A conn is a Redis client that shows each reply as one line of text, with its exact types:
//
//	+OK  -ERR why  :1  #t  ,0.5  _  $-1    as on the wire
//	"text"                                 a bulk string, quoted as in Go
//	[:1 :2]                                an array
//	{"key" :1}                             a map
type conn struct {
	t      *testing.T
	socket net.Conn
	reader *bufio.Reader
}

func dial(t *testing.T, n testNode) *conn {
	t.Helper()
	socket, err := new(net.Dialer).DialContext(t.Context(), "tcp", n.RESPAddr())
	check(t, err)
	t.Cleanup(func() { socket.Close() })
	check(t, socket.SetDeadline(time.Now().Add(patience)))
	return &conn{t: t, socket: socket, reader: bufio.NewReader(socket)}
}

// frame encodes a command. Spaces separate its arguments, and one in double quotes is read as in Go.
func frame(t *testing.T, command string) string {
	t.Helper()
	var body strings.Builder
	count := 0
	for rest := strings.TrimSpace(command); rest != ""; rest = strings.TrimSpace(rest) {
		var arg string
		arg, rest = cutArgument(t, rest)
		fmt.Fprintf(&body, "$%d\r\n%s\r\n", len(arg), arg)
		count++
	}
	return fmt.Sprintf("*%d\r\n%s", count, body.String())
}

func cutArgument(t *testing.T, text string) (arg, rest string) {
	t.Helper()
	if text[0] != '"' {
		arg, rest, _ = strings.Cut(text, " ")
		return arg, rest
	}
	quoted, err := strconv.QuotedPrefix(text)
	check(t, err)
	arg, err = strconv.Unquote(quoted)
	check(t, err)
	return arg, text[len(quoted):]
}

func (c *conn) write(data string) {
	c.t.Helper()
	_, err := io.WriteString(c.socket, data)
	check(c.t, err)
}

// read returns the next reply.
func (c *conn) read() string {
	c.t.Helper()
	line, err := c.reader.ReadString('\n')
	check(c.t, err)
	line, isWhole := strings.CutSuffix(line, "\r\n")
	if !isWhole || line == "" {
		c.t.Fatalf("the reply %q is malformed", line)
	}
	hasSize := line[0] == '$' || line[0] == '*' || line[0] == '%'
	if !hasSize || line == "$-1" {
		return line
	}

	size, err := strconv.Atoi(line[1:])
	check(c.t, err)
	switch line[0] {
	case '*':
		return "[" + c.readSeveral(size) + "]"
	case '%':
		return "{" + c.readSeveral(2*size) + "}"
	}
	return strconv.Quote(c.readBulk(size))
}

func (c *conn) readSeveral(count int) string {
	c.t.Helper()
	replies := make([]string, count)
	for i := range replies {
		replies[i] = c.read()
	}
	return strings.Join(replies, " ")
}

func (c *conn) readBulk(size int) string {
	c.t.Helper()
	data := make([]byte, size+len("\r\n"))
	_, err := io.ReadFull(c.reader, data)
	check(c.t, err)
	text, isWhole := strings.CutSuffix(string(data), "\r\n")
	if !isWhole {
		c.t.Fatalf("the bulk string %q does not end in CRLF", data)
	}
	return text
}

// do sends a command, and returns its reply.
func (c *conn) do(command string) string {
	c.t.Helper()
	c.write(frame(c.t, command))
	return c.read()
}

// want sends a command, and checks its reply.
func (c *conn) want(command, reply string) {
	c.t.Helper()
	if got := c.do(command); got != reply {
		c.t.Errorf("%.100s\n got %s\nwant %s", command, got, reply)
	}
}

// wantNext checks the replies to what has been sent.
func (c *conn) wantNext(replies ...string) {
	c.t.Helper()
	for i, reply := range replies {
		if got := c.read(); got != reply {
			c.t.Errorf("reply %d\n got %s\nwant %s", i+1, got, reply)
		}
	}
}

// wantClosed checks that the node has closed the connection, with no further reply.
func (c *conn) wantClosed() {
	c.t.Helper()
	rest, err := c.reader.ReadString('\n')
	if rest != "" || !errors.Is(err, io.EOF) {
		c.t.Errorf("got %q and %v, want the end of the connection", rest, err)
	}
}

// integer sends a command whose reply must be a number.
func (c *conn) integer(command string) int64 {
	c.t.Helper()
	n, err := strconv.ParseInt(strings.TrimPrefix(c.do(command), ":"), 10, 64)
	check(c.t, err)
	return n
}
