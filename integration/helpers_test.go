package integration

import (
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// check panics on an error of the test's own set-up.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

// must is [check] for a call that also returns a value.
func must[T any](v T, err error) T {
	check(err)
	return v
}

// wantSuccess ends a test after an error. Unlike the panic of [check], it lets
// the other tests go on, and stop their nodes.
func wantSuccess(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantNear checks that an estimate is within a share of the truth.
func wantNear(t testing.TB, what string, got, truth, share float64) {
	t.Helper()
	if math.Abs(got-truth) > share*truth {
		t.Errorf("%s is %.0f, and should be %.0f", what, got, truth)
	}
}

func wantSameText(t testing.TB, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s answers\n%s\nand should answer\n%s", what, got, want)
	}
}

// eventually waits until a condition returns nil. Its error says what is still amiss.
func eventually(t testing.TB, condition func() error) {
	t.Helper()
	within(t, 90*time.Second, condition)
}

// within is [eventually] with a limit of its own.
func within(t testing.TB, limit time.Duration, condition func() error) {
	t.Helper()
	deadline := time.Now().Add(limit)
	for {
		err := condition()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting: %v", err)
		}
		time.Sleep(25 * time.Millisecond)
	}
}

// portOf returns the port of an address.
func portOf(address string) string {
	_, port, err := net.SplitHostPort(address)
	check(err)
	return port
}

// readText returns what a file holds.
func readText(path string) string {
	return string(must(os.ReadFile(path)))
}

// awaitListener waits until an address takes connections, which is before its node is ready.
func awaitListener(t *testing.T, address string) {
	t.Helper()
	eventually(t, func() error {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// dial returns a connection that works for two minutes, and is closed when the test ends.
func dial(t *testing.T, address string) net.Conn {
	conn := must(new(net.Dialer).DialContext(t.Context(), "tcp", address))
	t.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(2 * time.Minute)); err != nil {
		t.Fatal(err)
	}
	return conn
}

// allAtOnce calls work with each number below n, as nearly at one moment as it can, and waits for all.
func allAtOnce(n int, work func(i int)) {
	var calls sync.WaitGroup
	begin := make(chan struct{})
	for i := range n {
		calls.Go(func() {
			<-begin
			work(i)
		})
	}
	close(begin)
	calls.Wait()
}

// seconds returns how long some work takes.
func seconds(work func()) float64 {
	began := time.Now()
	work()
	return time.Since(began).Seconds()
}

// numbered returns the prefix followed by each number in [from, to).
func numbered(prefix string, from, to int) (tokens []string) {
	for i := from; i < to; i++ {
		tokens = append(tokens, fmt.Sprint(prefix, i))
	}
	return tokens
}

// writeLines makes a temporary file, and returns its path.
func writeLines(t testing.TB, name string, lines []string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
