package rpc

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/seeds"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fakePlaces has fixed addresses, and notes the nodes that are said to be replaced.
type fakePlaces struct {
	addresses map[string]string

	mu       sync.Mutex
	replaced []string
}

func (p *fakePlaces) Locate(node string) (string, bool) {
	address, known := p.addresses[node]
	return address, known
}

func (p *fakePlaces) Replaced(node string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.replaced = append(p.replaced, node)
}

func newTestMesh(t *testing.T, id string, secrets []seeds.Key, catalog Catalog, places Places) *Mesh {
	t.Helper()
	m, err := NewMesh(id, secrets, catalog, places, slog.New(slog.DiscardHandler))
	check(t, err)
	t.Cleanup(func() { check(t, m.Stop()) })
	return m
}

// newCaller returns the mesh of node "a", which expects node "b" at an address.
func newCaller(t *testing.T, address string, secrets ...seeds.Key) (*Mesh, *fakePlaces) {
	t.Helper()
	places := &fakePlaces{addresses: map[string]string{"b": address}}
	return newTestMesh(t, "a", secrets, catalogAt(1, 100), places), places
}

// serveOnLoopback has a mesh answer hellos, and returns its address. It has neither Raft nor a replica for other calls.
func serveOnLoopback(t *testing.T, m *Mesh, greet func(context.Context, *Hello) (*Greeting, error)) string {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	m.Serve(listener, Served{Greet: greet})
	return listener.Addr().String()
}

// startGreeter starts a node that answers hellos with its id, and returns its address.
func startGreeter(t *testing.T, id string, catalog Catalog, secrets ...seeds.Key) string {
	t.Helper()
	m := newTestMesh(t, id, secrets, catalog, &fakePlaces{})
	return serveOnLoopback(t, m, func(context.Context, *Hello) (*Greeting, error) {
		return &Greeting{Node: id}, nil
	})
}

func TestOnlyNodesThatAcceptEachOthersSecretsTalk(t *testing.T) {
	old := seeds.NewKey()
	fresh := seeds.NewKey()
	for _, test := range []struct {
		name           string
		caller, callee []seeds.Key
		want           error
	}{
		{"the same secret", []seeds.Key{old}, []seeds.Key{old}, nil},
		{"another secret", []seeds.Key{fresh}, []seeds.Key{old}, ErrWrongSecret},
		{"a change has begun at the callee", []seeds.Key{old}, []seeds.Key{old, fresh}, nil},
		{"each uses one and accepts the other", []seeds.Key{fresh, old}, []seeds.Key{old, fresh}, nil},
		{"the callee uses one that the caller lacks", []seeds.Key{old}, []seeds.Key{fresh, old}, ErrWrongSecret},
	} {
		t.Run(test.name, func(t *testing.T) {
			address := startGreeter(t, "b", catalogAt(1, 100), test.callee...)
			caller, _ := newCaller(t, address, test.caller...)

			g, err := caller.Hello(t.Context(), "b", &Hello{})
			if !errors.Is(err, test.want) || err == nil && g.Node != "b" {
				t.Errorf("by id: got %+v and the error %v, want the error %v", g, err, test.want)
			}
			g, err = caller.HelloAt(t.Context(), address)
			if !errors.Is(err, test.want) || err == nil && g.Node != "b" {
				t.Errorf("by address: got %+v and the error %v, want the error %v", g, err, test.want)
			}
		})
	}
}

// Here the caller accepts the callee, so only the callee's own check can stop the call.
func TestTheCalleeChecksTheCallersSecret(t *testing.T) {
	secret := seeds.NewKey()
	callee := newTestMesh(t, "b", []seeds.Key{secret}, catalogAt(1, 100), &fakePlaces{})
	address := serveOnLoopback(t, callee, func(context.Context, *Hello) (*Greeting, error) {
		t.Error("a caller with another secret was served")
		return &Greeting{}, nil
	})
	caller, _ := newCaller(t, address, seeds.NewKey(), secret)

	if _, err := caller.Hello(t.Context(), "b", &Hello{}); err == nil {
		t.Error("the call succeeded")
	}
}

func TestAnotherNodeAtTheAddressIsReported(t *testing.T) {
	secret := seeds.NewKey()
	caller, places := newCaller(t, startGreeter(t, "c", catalogAt(1, 100), secret), secret)

	_, err := caller.Hello(t.Context(), "b", &Hello{})

	if !errors.Is(err, errReplaced) {
		t.Errorf("got %v, want %v", err, errReplaced)
	}
	if !slices.Equal(places.replaced, []string{"b"}) {
		t.Errorf("the nodes %q were reported as replaced, want b", places.replaced)
	}
}

// Only then may the command be sent again without the risk of applying it twice.
func TestAForwardThatFindsNoConnectionIsKnownAsNotSent(t *testing.T) {
	caller, _ := newCaller(t, startGreeter(t, "b", catalogAt(1, 100), seeds.NewKey()), seeds.NewKey())

	for node, why := range map[string]string{"b": "has another secret", "c": "has no known address"} {
		_, err := caller.Forward(t.Context(), node, &consensus.Command{})
		if !errors.Is(err, consensus.ErrNotSent) {
			t.Errorf("to a node that %s: got %v, want %v", why, err, consensus.ErrNotSent)
		}
	}
}

func TestTheCalleesErrorReachesTheCaller(t *testing.T) {
	secret := seeds.NewKey()
	callee := newTestMesh(t, "b", []seeds.Key{secret}, catalogAt(1, 100), &fakePlaces{})
	address := serveOnLoopback(t, callee, func(context.Context, *Hello) (*Greeting, error) {
		return nil, errors.New("the disk is full")
	})
	caller, _ := newCaller(t, address, secret)

	_, err := caller.Hello(t.Context(), "b", &Hello{})
	wantError(t, err, "the disk is full")
}

func TestDisconnectEndsACallThatHangs(t *testing.T) {
	secret := seeds.NewKey()
	arrived := make(chan struct{})
	callee := newTestMesh(t, "b", []seeds.Key{secret}, catalogAt(1, 100), &fakePlaces{})
	address := serveOnLoopback(t, callee, func(context.Context, *Hello) (*Greeting, error) {
		close(arrived)
		<-t.Context().Done()
		return &Greeting{}, nil
	})
	caller, _ := newCaller(t, address, secret)
	go func() {
		<-arrived
		caller.Disconnect("b")
	}()

	// The timeout only keeps a broken test from hanging.
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err := caller.Hello(ctx, "b", &Hello{})
	if !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v, want %v", err, net.ErrClosed)
	}
}

// wantError checks an error by its text, which is all of it that crosses the wire. An empty text stands for none.
func wantError(t *testing.T, err error, want string) {
	t.Helper()
	var got string
	if err != nil {
		got = err.Error()
	}
	if got != want {
		t.Errorf("got the error %q, want %q", got, want)
	}
}
