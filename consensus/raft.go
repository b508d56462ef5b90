package consensus

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/hllmesh/hllmesh/seeds"
)

// Network carries the package's traffic. Nodes are addressed by their ids, also
// in Raft's configuration, so a node may come back at another address.
type Network interface {
	raft.StreamLayer
	// Forward calls [Raft.ServeForward] on a node. An error that wraps
	// [ErrNotSent] promises that the node never saw the command.
	Forward(ctx context.Context, node string, c *Command) (*Outcome, error)
	// Await calls [Catalog.Await] on a node.
	Await(ctx context.Context, node string, index uint64) error
}

// Config describes one node's part in Raft.
type Config struct {
	NodeID string
	// Dir holds the log and the snapshots.
	Dir     string
	Catalog *Catalog
	Network Network
	Logger  *slog.Logger
	// SnapshotEvery is the number of log entries between snapshots, and the
	// number kept after one. Zero means that snapshots go by the
	// bytes of the log alone, and that at most 10,240 entries are kept.
	SnapshotEvery uint64
	// ReplaceAfter is how long a node may be down before [Raft.ManageMembers] lets another take
	// its place. Zero means [DefaultReplaceAfter].
	ReplaceAfter time.Duration
}

// heartbeatTimeout is how long a follower waits, at least, before it stands for election.
const heartbeatTimeout = 500 * time.Millisecond

// Raft replicates a catalog. It is safe for concurrent use.
type Raft struct {
	Config
	raft      *raft.Raft
	log       *logStore
	transport *transport
	batcher   *batcher

	*background
	// reconfiguring is held from reading Raft's settings until they are reloaded.
	reconfiguring sync.Mutex
}

// background is the work that goes on until Raft is closed. It stands apart because a func
// would keep [Raft] from being comparable, which the released API is.
type background struct {
	lifetime context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup
}

// Open starts Raft. A new node then waits to be added to a site, or for [Raft.Bootstrap].
// If Raft's files are damaged, the error wraps [ErrDamaged].
func Open(cfg Config) (*Raft, error) {
	logger := newRaftLogger(cfg.Logger)
	log, snapshots, err := openStores(cfg.Dir, logger)
	if err != nil {
		return nil, err
	}
	if err := checkNoGaps(log, snapshots, cfg.Catalog.Version().Index); err != nil {
		return nil, errors.Join(err, log.Close())
	}

	r := &Raft{Config: cfg, log: log, background: new(background)}
	r.batcher = &batcher{send: r.send, nextRequest: r.Catalog.nextRequest}
	r.lifetime, r.stop = context.WithCancel(context.Background())
	r.transport = newTransport(r.lifetime, cfg.Network, logger)
	r.workers.Go(r.transport.relayCalls)

	r.raft, err = r.startRaft(snapshots, logger)
	if err != nil {
		r.stop()
		return nil, errors.Join(fmt.Errorf("start Raft: %w", err), r.transport.Close(), r.log.Close())
	}
	r.transport.raft.Store(r.raft)
	r.workers.Go(r.trimLog)

	if r.isOnlyServer() {
		r.startElection()
	}
	return r, nil
}

// startRaft starts hashicorp/raft, with the guards of watchedlog.go around its stores.
func (r *Raft) startRaft(snapshots *snapshotStore, logger hclog.Logger) (*raft.Raft, error) {
	const cachedEntries = 256
	cached, err := raft.NewLogCache(cachedEntries, r.log)
	if err != nil {
		return nil, err
	}
	return raft.NewRaft(
		raftSettings(r.Config, logger),
		noticingFSM{fsm{r.Catalog}, r.transport.notices},
		&watchedLog{LogStore: cached, catalog: r.Catalog},
		r.log, // for the term and the vote
		watchedSnapshots{snapshots, cached},
		r.transport,
	)
}

func raftSettings(cfg Config, logger hclog.Logger) *raft.Config {
	settings := raft.DefaultConfig()
	settings.LocalID = raft.ServerID(cfg.NodeID)
	settings.Logger = logger
	settings.BatchApplyCh = true

	settings.HeartbeatTimeout = heartbeatTimeout + time.Millisecond // startElection takes this millisecond off.
	settings.ElectionTimeout = settings.HeartbeatTimeout
	settings.LeaderLeaseTimeout = heartbeatTimeout

	settings.SnapshotInterval = 10 * time.Second
	settings.SnapshotThreshold = math.MaxUint64 // trimLog takes the snapshots.
	if cfg.SnapshotEvery > 0 {
		settings.SnapshotThreshold = cfg.SnapshotEvery
		settings.TrailingLogs = cfg.SnapshotEvery
	}
	return settings
}

// startElection stands for election without waiting for the heartbeat to time out.
// Raft does that when its timeout is shortened, so this works only once.
func (r *Raft) startElection() {
	r.reconfigure(func(c *raft.ReloadableConfig) { c.HeartbeatTimeout = heartbeatTimeout })
}

// reconfigure changes the settings of the running Raft.
func (r *Raft) reconfigure(change func(*raft.ReloadableConfig)) {
	r.reconfiguring.Lock()
	defer r.reconfiguring.Unlock()
	settings := r.raft.ReloadableConfig()
	change(&settings)
	if err := r.raft.ReloadConfig(settings); err != nil {
		r.Logger.Warn("Raft keeps its old settings", "error", err)
	}
}

// isOnlyServer reports whether Raft's latest configuration has just this node.
func (r *Raft) isOnlyServer() bool {
	servers := r.raft.GetConfiguration().Configuration().Servers
	return len(servers) == 1 && servers[0].ID == raft.ServerID(r.NodeID)
}

// serverOf returns a node as a voter of Raft's. Its id serves as its address too.
func serverOf(node string) raft.Server {
	return raft.Server{ID: raft.ServerID(node), Address: raft.ServerAddress(node)}
}

// Joined reports whether this node has ever been part of a site.
func (r *Raft) Joined() bool { return r.raft.LastIndex() > 0 }

// Bootstrap starts a new site of the given voters, this node among them. Call it
// on one node only; the others hear of it from that one.
func (r *Raft) Bootstrap(voters []string) error {
	var c raft.Configuration
	for _, id := range voters {
		c.Servers = append(c.Servers, serverOf(id))
	}
	if err := r.raft.BootstrapCluster(c).Error(); err != nil {
		return fmt.Errorf("start a site: %w", err)
	}
	r.startElection()
	return nil
}

// InitSite gives a site that was just bootstrapped its id and its key, unless it has them.
// [Raft.ManageMembers] does that too.
func (r *Raft) InitSite(ctx context.Context) error {
	err := r.Propose(ctx, Command{Found: &InitSite{ID: rand.Text(), Key: seeds.NewKey()}})
	if r.Catalog.Site().ID != "" {
		return nil // This command has done it, or an earlier one.
	}
	return err
}

// Leader returns the id of the leader, or "" while there is none.
func (r *Raft) Leader() string {
	_, id := r.raft.LeaderWithID()
	return string(id)
}

// IsFollowing reports whether the leader is sending this node its log, and has told it of all that
// its catalog has. Heartbeats alone do not show that: they go on while a leader backs off.
func (r *Raft) IsFollowing() bool {
	index := r.Catalog.Version().Index
	return r.Leader() != "" && r.raft.CommitIndex() >= index
}

// StepDown hands the lead to another voter, if this node has it, which spares the site an election's wait.
func (r *Raft) StepDown(ctx context.Context) error {
	m, _ := r.Catalog.Membership()
	if r.Leader() != r.NodeID || len(m.Voters) < 2 {
		return nil
	}
	return wait(ctx, r.raft.LeadershipTransfer())
}

// Close stops Raft.
func (r *Raft) Close() error {
	r.stop()
	r.workers.Wait()
	err := r.raft.Shutdown().Error() // This closes the transport's listener too.
	r.transport.notices.senders.Wait()
	r.transport.CloseStreams()
	return errors.Join(err, r.log.Close())
}
