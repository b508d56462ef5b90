package httpapi

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/site"
)

// metrics need no access token, and so never name a set or a peer.
type metrics struct {
	registry *prometheus.Registry
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
}

func newMetrics(s *site.Site) *metrics {
	m := &metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	register := promauto.With(m.registry)
	m.requests = register.NewCounterVec(prometheus.CounterOpts{Name: "hllmesh_requests_total", Help: "Requests, by route and by ok or error code."}, []string{"route", "code"})
	m.seconds = register.NewHistogramVec(prometheus.HistogramOpts{
		Name: "hllmesh_request_duration_seconds", Help: "Time to answer a request.", Buckets: prometheus.ExponentialBuckets(0.00025, 4, 10),
	}, []string{"route"})
	gauge := func(name, help string, value func() int64) {
		register.NewGaugeFunc(prometheus.GaugeOpts{Name: "hllmesh_" + name, Help: help}, func() float64 { return float64(value()) })
	}
	truth := func(holds bool) int64 {
		if holds {
			return 1
		}
		return 0
	}
	gauge("sets", "Sets in the catalog.", func() int64 { return int64(s.Catalog.SetCount()) })
	gauge("peers", "Sites that this one is paired with.", func() int64 { return int64(len(s.Catalog.Peers())) })
	gauge("fingerprint_bytes", "Memory that the fingerprints take.", s.Replica.Memory)
	gauge("fingerprint_limit_bytes", "Memory that the fingerprints may take.", func() int64 { return s.MaxMemory })
	gauge("has_leader", "1 while this node knows of a leader.", func() int64 { return truth(s.Raft.Leader() != "") })
	gauge("is_leader", "1 while this node leads.", func() int64 { return truth(s.Raft.Leader() == s.NodeID) })
	gauge("nodes_alive", "Nodes that gossip sees, this one among them.", func() int64 { return int64(len(s.Members.Alive())) })
	gauge("nodes", "Nodes of the site.", func() int64 {
		members, _ := s.Catalog.Membership()
		return int64(len(members.Voters) + len(members.NonVoters))
	})
	gauge("snapshot_bytes", "Size of all snapshots.", func() int64 { return int64(s.Catalog.SnapshotBytes()) })
	gauge("damaged", "1 while this node is being repaired, or if its catalog differs from the others'.", func() int64 { return truth(s.Replica.Damaged() || s.Monitor.Diverged()) })
	gauge("site_level", "The newest set of commands that all members understand.", func() int64 { return int64(s.Catalog.Level()) })
	gauge("disk_failing", "1 if this node's last write to its disk failed.", func() int64 { return truth(s.Store.Failing() != nil) })
	m.registry.MustRegister(trends{s, prometheus.NewDesc("hllmesh_evolving_sets", "Windows and sets with removals, by their trend.", []string{"trend"}, nil)})
	gauge("catalog_index", "The last change of the catalog that this node has stored.", func() int64 {
		_, index := s.Catalog.Membership()
		return int64(index)
	})
	return m
}

// trends judges the sets once for a scrape.
type trends struct {
	site *site.Site
	desc *prometheus.Desc
}

func (t trends) Describe(into chan<- *prometheus.Desc) { into <- t.desc }

func (t trends) Collect(into chan<- prometheus.Metric) {
	sets := t.site.Trends(context.Background())
	for _, trend := range []evolve.Trend{evolve.Balanced, evolve.Growing, evolve.Decaying, evolve.Volatile} {
		into <- prometheus.MustNewConstMetric(t.desc, prometheus.GaugeValue, float64(len(sets[trend])), string(trend))
	}
}

func (m *metrics) observe(path string, code api.Code, took time.Duration) {
	m.requests.WithLabelValues(path, string(code)).Inc()
	m.seconds.WithLabelValues(path).Observe(took.Seconds())
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}
