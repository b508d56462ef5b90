package resp_test

import (
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/node"
)

func TestInlineCommands(t *testing.T) {
	t.Parallel()
	c := dial(t, startAlone(t, node.Config{}))

	c.write("PING\r\n" + "\r\n" + "pfadd key 'a b' c\n" + `ECHO "\x41\n"` + "\r\n" + frame(t, "PFCOUNT key"))
	c.wantNext("+PONG", ":1", `"A\n"`, ":2")
}

func TestACommandMayArriveInParts(t *testing.T) {
	t.Parallel()
	c := dial(t, startAlone(t, node.Config{}))

	// The reply to PING shows that the node has read the first part before the second is sent.
	echo := frame(t, "ECHO hello")
	for cut := 1; cut < len(echo); cut++ {
		c.write(frame(t, "PING") + echo[:cut])
		c.wantNext("+PONG")
		c.write(echo[cut:])
		c.wantNext(`"hello"`)
	}
}

func TestAClientMaySendAllBeforeItReads(t *testing.T) {
	t.Parallel()
	c := dial(t, startAlone(t, node.Config{}))

	// That is more than the sockets hold, so the node must keep reading while it cannot write.
	const commands = 16
	largest := strings.Repeat("x", 1<<20)
	c.write(strings.Repeat(frame(t, "ECHO "+largest), commands))
	for i := range commands {
		if c.read() != `"`+largest+`"` {
			t.Fatalf("reply %d is not the argument", i+1)
		}
	}
}

func TestWhatEndsAConnection(t *testing.T) {
	t.Parallel()
	n := startAlone(t, node.Config{})
	bystander := dial(t, n)

	for _, test := range []struct{ name, sent, reply string }{
		{"QUIT", "QUIT\r\n", "+OK"},
		{"a count that is no number", "*x\r\n", "-ERR Protocol error: invalid multibulk length"},
		{"too many arguments", "*1048577\r\n", "-ERR Protocol error: invalid multibulk length"},
		{"an argument of another type", "*1\r\n:1\r\n", "-ERR Protocol error: expected '$'"},
		{"too long an argument", "*1\r\n$1048577\r\n", "-ERR Protocol error: invalid bulk length"},
		{"a wrong length", "*1\r\n$3\r\nPING\r\n", "-ERR Protocol error: expected CRLF after a bulk string"},
		{"an open quote", "ECHO 'a\r\n", "-ERR Protocol error: unbalanced quotes in request"},
		{"an HTTP request", "POST / HTTP/1.1\r\n", "-ERR unknown command 'POST': this is hllmesh, which keeps sketches only"},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := dial(t, n)
			c.write(frame(t, "PFADD before ann") + test.sent + frame(t, "PFADD after ann"))
			c.wantNext(":1", test.reply)
			c.wantClosed()
		})
		bystander.want("KEYS *", `["before"]`)
		bystander.want("DEL before", ":1")
	}
}

func TestFramesAreSmallBeforeAuthentication(t *testing.T) {
	t.Parallel()
	n := startAlone(t, node.Config{Token: adminToken})
	const elevenArguments = "PFADD key 1 2 3 4 5 6 7 8 9"

	stranger := dial(t, n)
	stranger.want(elevenArguments, "-ERR Protocol error: invalid multibulk length")
	stranger.wantClosed()

	known := dial(t, n)
	known.write(frame(t, "AUTH "+adminToken) + frame(t, elevenArguments))
	known.wantNext("+OK", ":1")
}
