package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/seeds"
)

// A countingListener counts the connections that it has accepted, and can end them.
type countingListener struct {
	net.Listener
	mu    sync.Mutex
	conns []net.Conn
}

func (l *countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.conns = append(l.conns, conn)
	}
	return conn, err
}

func (l *countingListener) accepted() []net.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.conns
}

type pushWork = func(context.Context, *gossip.PushRequest) (*gossip.Reply, error)

// startStreams returns node a, at the level of streams, and the listener of node b, which answers pushes on streams only.
func startStreams(t *testing.T, ours, theirs *fakeCatalog, work pushWork) (*Mesh, *countingListener) {
	t.Helper()
	secrets := []seeds.Key{seeds.NewKey()}
	inner, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	listener := &countingListener{Listener: inner}
	callee := newTestMesh(t, "b", secrets, theirs, &fakePlaces{})
	callee.Serve(listener, Served{})
	callee.handlers[push.kind] = streamHandlerOf(push, work)

	ours.level = consensus.BatchLevel
	return newTestMesh(t, "a", secrets, ours, &fakePlaces{addresses: map[string]string{"b": inner.Addr().String()}}), listener
}

// echoIndex fails for the index 0.
func echoIndex(_ context.Context, r *gossip.PushRequest) (*gossip.Reply, error) {
	if r.Index == 0 {
		return nil, errors.New("the disk is full")
	}
	return &gossip.Reply{Index: r.Index, Done: len(r.Records)}, nil
}

func wantEcho(t *testing.T, caller *Mesh, r *gossip.PushRequest) {
	t.Helper()
	reply, err := caller.Push(t.Context(), "b", r)
	if err != nil || reply.Index != r.Index || reply.Done != len(r.Records) {
		t.Errorf("push %d got %+v and the error %v", r.Index, reply, err)
	}
}

func TestOneStreamCarriesCallAfterCallAndOutlastsAFailure(t *testing.T) {
	caller, listener := startStreams(t, catalogAt(1, 100), catalogAt(1, 100), echoIndex)

	wantEcho(t, caller, &gossip.PushRequest{Index: 1})
	_, err := caller.Push(t.Context(), "b", &gossip.PushRequest{})
	wantError(t, err, "the disk is full")
	wantEcho(t, caller, &gossip.PushRequest{Index: 2, Records: []gossip.Record{{Data: make([]byte, 2*keptBufferBytes)}}})
	wantEcho(t, caller, &gossip.PushRequest{Index: 3, Records: make([]gossip.Record, 5)})

	if n := len(listener.accepted()); n != 1 {
		t.Errorf("the calls took %d connections", n)
	}
}

func TestConcurrentCallsGetTheirOwnRepliesOnBoundedStreams(t *testing.T) {
	caller, listener := startStreams(t, catalogAt(1, 100), catalogAt(1, 100), echoIndex)
	var callers sync.WaitGroup
	for i := range uint64(10 * maxStreams) {
		callers.Go(func() { wantEcho(t, caller, &gossip.PushRequest{Index: i + 1}) })
	}
	callers.Wait()

	if n := len(listener.accepted()); n > maxStreams {
		t.Errorf("the calls took %d connections", n)
	}
}

func TestACallGetsPastAnIdleStreamThatHasDied(t *testing.T) {
	caller, listener := startStreams(t, catalogAt(1, 100), catalogAt(1, 100), echoIndex)
	wantEcho(t, caller, &gossip.PushRequest{Index: 1})

	check(t, listener.accepted()[0].Close())

	wantEcho(t, caller, &gossip.PushRequest{Index: 2})
}

func TestTheLateReplyToACallThatGaveUpReachesNoOther(t *testing.T) {
	ctx, giveUp := context.WithCancel(t.Context())
	gaveUp := make(chan struct{})
	caller, _ := startStreams(t, catalogAt(1, 100), catalogAt(1, 100), func(ctx context.Context, r *gossip.PushRequest) (*gossip.Reply, error) {
		giveUp()
		<-gaveUp
		return echoIndex(ctx, r)
	})

	_, err := caller.Push(ctx, "b", &gossip.PushRequest{Index: 1})
	wantError(t, err, "context canceled")
	close(gaveUp)

	wantEcho(t, caller, &gossip.PushRequest{Index: 2})
}

func TestACallOnAStreamFailsIfTheCatalogsDiffer(t *testing.T) {
	for name, test := range map[string]struct {
		caller, callee *fakeCatalog
		served         bool
	}{
		"the callee can tell":      {catalogAt(5, 50), catalogAt(5, 51), false},
		"only the caller can tell": {catalogAt(5, 50).with(6, 61), catalogAt(6, 60), true},
	} {
		var served atomic.Bool
		caller, _ := startStreams(t, test.caller, test.callee, func(ctx context.Context, r *gossip.PushRequest) (*gossip.Reply, error) {
			served.Store(true)
			return echoIndex(ctx, r)
		})

		_, err := caller.Push(t.Context(), "b", &gossip.PushRequest{Index: 1})

		wantError(t, err, errCatalogsDiffer.Error())
		if served.Load() != test.served {
			t.Errorf("where %s, served is %v", name, served.Load())
		}
	}
}

func TestAStreamRefusesAnUnknownKindAndALongRequestUnread(t *testing.T) {
	caller, _ := startStreams(t, catalogAt(1, 100), catalogAt(1, 100), echoIndex)
	for want, start := range map[string][]byte{
		"there is no call of kind 99": append([]byte{99}, make([]byte, headerSize-1)...),
		"takes at most 65536 bytes":   append([]byte{await.kind}, bytes.Repeat([]byte{1}, headerSize-1)...),
	} {
		conn, err := caller.dialNode(t.Context(), "b", streamProtocol)
		check(t, err)
		_, err = conn.Write(start)
		check(t, err)

		f := framer{conn: conn}
		h, err := f.readHeader()
		check(t, err)
		reason, err := f.readBody(h, small)
		check(t, err)
		if h.kind != kindFailure || !strings.Contains(string(reason), want) {
			t.Errorf("got %q, want a failure with %q", reason, want)
		}
	}
}

// Frames pass between releases, so their layout must never change.
func TestTheFrameOfAPush(t *testing.T) {
	var wire bytes.Buffer
	f := framer{conn: &wire}
	request := &gossip.PushRequest{Index: 7, Records: []gossip.Record{{Key: gossip.Key{24: 9}, Data: []byte("ab")}}}

	h := header{kind: push.kind, timeout: 258e6, version: consensus.Version{Index: 3, Digest: 4}}
	check(t, f.send(h, appendPush(f.begin(), request)))

	want := []byte{0: 2, 3: 1, 4: 2, 12: 3, 20: 4, 24: 36, 32: 7, 57: 9, 58: 2, 59: 'a', 60: 'b'}
	if !bytes.Equal(wire.Bytes(), want) {
		t.Errorf("got  %x\nwant %x", wire.Bytes(), want)
	}
}

func TestAPushIsReadBackAndNoCutOfItPassesForIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		request := &gossip.PushRequest{Index: rapid.Uint64().Draw(t, "index")}
		for i, size := range rapid.SliceOfN(rapid.IntRange(0, 300), 1, 4).Draw(t, "sizes") {
			request.Records = append(request.Records, gossip.Record{Key: gossip.Key{byte(i)}, Data: bytes.Repeat([]byte{0xff}, size)})
		}
		body := appendPush(nil, request)

		if got, err := parsePush(body); err != nil || !reflect.DeepEqual(got, request) {
			t.Fatalf("got %v and the error %v", got, err)
		}
		cut := body[:rapid.IntRange(0, len(body)-1).Draw(t, "cut")]
		if got, err := parsePush(cut); err == nil && !bytes.Equal(appendPush(nil, got), cut) {
			t.Fatalf("a cut was read as %v", got)
		}
	})
}

func TestAStreamThatStaysIdleIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		var pool streamPool
		pool.put(&stream{conn: ours})
		began := time.Now()

		_, err := theirs.Read(make([]byte, 1))

		if !errors.Is(err, io.EOF) || time.Since(began) >= idleTimeout || pool.take() != nil {
			t.Errorf("after %v, the other end got %v", time.Since(began), err)
		}
	})
}
