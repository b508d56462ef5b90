// Package node runs one node of a site: its disk, its part in Raft and gossip, its
// dealings with peers, and its API.
package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/internal/httpapi"
	"github.com/hllmesh/hllmesh/node/internal/monitor"
	"github.com/hllmesh/hllmesh/node/internal/resp"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
	"github.com/hllmesh/hllmesh/node/internal/site"
	"github.com/hllmesh/hllmesh/node/internal/store"
	"github.com/hllmesh/hllmesh/seeds"
)

// DefaultMaxMemory is the memory that a node's fingerprints may take by default.
const DefaultMaxMemory = 8 << 30

// drainTimeout is how long a node that is closing lets requests finish.
const drainTimeout = 5 * time.Second

// Config describes a node. Only Dir is required.
type Config struct {
	// Dir is the data directory. An empty one, without Join or Expect, starts a site of one.
	Dir string
	// Bind is HOST[:PORT], by default 127.0.0.1:7400. The port is the API's, and the
	// node takes the next three too. Port 0 picks four that are free.
	Bind string
	// Advertise is the HOST[:PORT] at which other nodes and sites reach Bind.
	Advertise string
	// Join lists other nodes of the site, each as HOST[:PORT].
	Join []string
	// Expect is the number of new nodes, started alike, that form a site together.
	Expect int
	// Secret is the same on all nodes of a site. A site of one makes its own.
	Secret string
	// OtherSecret is accepted from other nodes too, while the secret is being changed.
	OtherSecret string
	// Token is the first admin token. While a site has none, its API is open and
	// binds to loopback only.
	Token string
	// AddToken makes Token an admin token even of a site that has others, as when those are lost.
	AddToken bool
	// RESP, if not empty, is the HOST:PORT at which to speak the Redis protocol too.
	RESP string
	// TLS, if not nil, serves the API over HTTPS, and the Redis protocol over TLS.
	TLS *tls.Config
	// MaxMemory is the bytes of fingerprints past which writes are refused.
	MaxMemory int64
	// ReplaceAfter is how long a node may be down before a new one takes its place, if that has
	// another address. It is five minutes by default. The leader's setting counts.
	ReplaceAfter time.Duration
	// Version is what the status calls this node's program. By default it is taken from the build.
	Version string
	// Logger is [slog.Default] if nil.
	Logger *slog.Logger
}

// A Node is safe for concurrent use.
type Node struct {
	cfg   Config
	store *store.Store
	site  *site.Site
	ports *ports
	keys  []seeds.Key // of the site secret, and of any other

	life    context.Context
	end     context.CancelCauseFunc
	working sync.WaitGroup
	// closers undo the steps of starting, last first.
	closers []func() error
	close   func() error

	gossiping chan struct{} // closed once addresses can be looked up
	promise   promise
}

// Start starts a node. One that founds a site of one is ready on return; any
// other goes on to find its site in the background.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	switch {
	case cfg.Dir == "":
		return nil, errors.New("a node needs a data directory")
	case cfg.Expect < 0 || cfg.MaxMemory < 0 || cfg.ReplaceAfter < 0:
		return nil, errors.New("the number of nodes to expect, the memory limit and the time before a replacement cannot be negative")
	}
	cfg.Logger, cfg.MaxMemory = cmp.Or(cfg.Logger, slog.Default()), cmp.Or(cfg.MaxMemory, DefaultMaxMemory)
	n := &Node{cfg: cfg, gossiping: make(chan struct{})}
	n.life, n.end = context.WithCancelCause(context.WithoutCancel(ctx))
	n.close = sync.OnceValue(n.shutDown)
	for _, step := range []func(context.Context) error{n.open, n.replicate, n.gossip, n.serve, n.foundAlone} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(n.withRemedy(err), n.Close())
		}
	}
	return n, nil
}

// withRemedy adds the way out to an error about damage to Raft's files or to the catalog.
func (n *Node) withRemedy(err error) error {
	if errors.Is(err, consensus.ErrDamaged) || errors.Is(err, store.ErrCatalogDamaged) {
		return fmt.Errorf("%s: %w: %s", n.cfg.Dir, err, store.Remedy)
	}
	return err
}

func (n *Node) onClose(closer func() error) { n.closers = append(n.closers, closer) }

// open takes the directory and the ports, before anything is founded or joined.
func (n *Node) open(ctx context.Context) (err error) {
	if n.store, err = store.Open(n.cfg.Dir); err != nil {
		return err
	}
	n.onClose(n.store.Close)
	if err := store.CheckRaftPages(n.cfg.Dir); err != nil {
		return err
	}
	catalog, err := n.openCatalog()
	if err != nil {
		return err
	}
	n.site = site.New(site.Parts{
		NodeID: n.store.NodeID(), Version: cmp.Or(n.cfg.Version, buildVersion()), Catalog: catalog, Store: n.store,
		Logger: n.cfg.Logger, FirstToken: n.cfg.Token, MaxMemory: n.cfg.MaxMemory,
	})
	if n.ports, err = listen(ctx, n.cfg, n.cfg.Token == "" && len(catalog.AccessTokens()) == 0); err != nil {
		return err
	}
	n.onClose(n.ports.close)
	n.keys, err = n.siteKeys()
	return err
}

func (n *Node) replicate(context.Context) (err error) {
	s := n.site
	s.Mesh, err = rpc.NewMesh(s.NodeID, n.keys, trustedCatalog{s.Catalog, n.store}, places{n}, s.Logger)
	if err != nil {
		return err
	}
	n.onClose(s.Mesh.Stop)
	if s.Replica, err = gossip.OpenReplica(s.NodeID, site.ReplicaCatalog{Catalog: s.Catalog}, n.store, s.Mesh, s.Logger); err != nil {
		return err
	}
	n.onClose(func() error { s.Replica.Close(); return nil })
	if s.Tidy(); s.Replica.Damaged() && s.Replica.IsAlone() {
		return fmt.Errorf("%s has damaged records, and no other node to repair them from: restore a backup, or accept their loss with hllmesh recover", n.cfg.Dir)
	} else if s.Replica.Damaged() {
		s.Logger.Warn("some records are damaged, and will be repaired from the other nodes")
	}
	s.Raft, err = consensus.Open(consensus.Config{NodeID: s.NodeID, Dir: n.cfg.Dir, Catalog: s.Catalog, Network: s.Mesh, Logger: s.Logger, ReplaceAfter: n.cfg.ReplaceAfter})
	if err != nil {
		return err
	}
	n.onClose(s.Raft.Close)
	return nil
}

// openCatalog works out a damaged catalog again from Raft's log.
func (n *Node) openCatalog() (*consensus.Catalog, error) {
	catalog, err := consensus.OpenCatalog(n.store)
	if !errors.Is(err, store.ErrCatalogDamaged) {
		return catalog, err
	}
	index, _, _ := n.store.LoadCatalog()
	index, records, failure := consensus.Replay(n.cfg.Dir, index)
	if failure == nil {
		failure = n.store.SaveCatalog(index, records, true)
	}
	if failure != nil {
		return nil, fmt.Errorf("%w (and the log could not repair it: %w)", err, failure)
	}
	n.cfg.Logger.Warn("the catalog was damaged, and is repaired from the log")
	return consensus.OpenCatalog(n.store)
}

// A trustedCatalog fails the mesh's calls, in both directions, once the catalog has been found to differ from the others'.
type trustedCatalog struct {
	*consensus.Catalog
	store *store.Store
}

func (c trustedCatalog) Await(ctx context.Context, index uint64) error {
	if c.store.IsDiverged() {
		return errors.New("the node's catalog is damaged: status tells more")
	}
	return c.Catalog.Await(ctx, index)
}

// places tells the mesh what gossip knows, once that has started.
type places struct{ *Node }

func (p places) Locate(node string) (string, bool) {
	select {
	case <-p.gossiping:
		return p.site.Address(node, site.MeshPort)
	default:
		return "", false
	}
}

// Replaced calls on a node that was wiped, before it takes itself for the first of a new site.
func (p places) Replaced(node string) {
	if address, known := p.site.Address(node, site.GossipPort); known {
		p.site.Members.Call(address)
	}
}

func (n *Node) stepDown() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if err := n.site.Raft.StepDown(ctx); err != nil {
		n.cfg.Logger.Debug("the others will elect a leader", "error", err)
	}
	return nil
}

func (n *Node) gossip(context.Context) (err error) {
	s := n.site
	join, err := n.joinAddresses(site.GossipPort)
	if err != nil {
		return err
	}
	var keys [][]byte
	for _, key := range n.keys {
		derived := key.Derive("gossip")
		keys = append(keys, derived[:])
	}
	s.Members, err = gossip.StartMembers(gossip.MembersConfig{
		Replica: s.Replica, Streams: n.ports.gossip, Packets: n.ports.packets, Advertise: shift(n.ports.advertised, site.GossipPort),
		Keys: keys, Join: join, Site: func() string { return s.Catalog.Site().ID }, Book: n.store, Logger: s.Logger,
	})
	if err != nil {
		return err
	}
	n.onClose(s.Members.Close)
	s.Monitor = monitor.New(s.NodeID, s.Catalog, s.Mesh, s.Members, s.Logger)
	close(n.gossiping)
	return nil
}

func (n *Node) serve(context.Context) error {
	s := n.site
	s.Federation, s.PeerNetwork = rpc.NewPeers(s.Federated(), s.Catalog.Level, s.Logger)
	s.Mesh.Serve(n.ports.mesh, rpc.Served{Raft: s.Raft, Replica: s.Replica, Greet: n.greet})
	s.PeerNetwork.Serve(n.ports.federation)
	n.onClose(s.PeerNetwork.Stop)

	n.working.Go(func() { s.Raft.ManageMembers(n.life, roster{s.Members, s.Replica}, s.Monitor) })
	n.working.Go(func() { s.Monitor.Run(n.life) })
	n.working.Go(func() { s.KeepTime(n.life) })
	n.working.Go(func() { n.findSite(); n.watchOwnPlace() })
	n.working.Go(func() {
		select {
		case <-s.Catalog.Failed():
			n.end(n.withRemedy(s.Catalog.Await(n.life, 0)))
		case <-n.life.Done():
		}
	})
	n.onClose(func() error { n.working.Wait(); return nil })

	handler := httpapi.New(s)
	server, listener := handler.Server(), netutil.LimitListener(n.ports.api, httpapi.MaxConnections)
	scheme := "http://"
	if n.cfg.TLS != nil {
		scheme, listener = "https://", tls.NewListener(listener, n.cfg.TLS)
	}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			n.end(fmt.Errorf("serve the API: %w", err))
		}
	}()
	n.onClose(func() error {
		defer handler.Close()
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			return server.Close()
		}
		return nil
	})
	if listener := n.ports.resp; listener != nil {
		if n.cfg.TLS != nil {
			listener = tls.NewListener(listener, n.cfg.TLS)
		}
		n.onClose(resp.Serve(s, listener).Close)
		s.Logger.Info("the node speaks the Redis protocol", "address", n.RESPAddr())
	}
	n.onClose(n.stepDown)
	s.Logger.Info("the node is listening", "node", s.NodeID, "version", s.Version, "api", n.Addr(), "console", scheme+n.Addr()+"/")
	return nil
}

type roster struct {
	*gossip.Members
	*gossip.Replica
}

// Addr returns the address of the API.
func (n *Node) Addr() string { return addressOf(n.ports.api) }

// RESPAddr returns the address of the Redis protocol, or "".
func (n *Node) RESPAddr() string { return addressOf(n.ports.resp) }

func addressOf(listener net.Listener) string {
	if listener == nil {
		return ""
	}
	at := netip.MustParseAddrPort(listener.Addr().String())
	if at.Addr().IsUnspecified() {
		at = netip.AddrPortFrom(loopback, at.Port())
	}
	return at.String()
}

// Done is closed when the node has been closed, or cannot go on and must be.
func (n *Node) Done() <-chan struct{} { return n.life.Done() }

// Close stops the node. If that could not go on, the error says why.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.end(nil)
	err := context.Cause(n.life)
	if errors.Is(err, context.Canceled) {
		err = nil
	}
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
