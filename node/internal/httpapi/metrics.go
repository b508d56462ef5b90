package httpapi

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/admin"
)

// metrics need no access token, and so never name a set or a peer.
type metrics struct {
	registry *prometheus.Registry
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
}

func newMetrics(gauges func(context.Context) admin.Gauges) *metrics {
	m := &metrics{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "hllmesh_requests_total",
			Help: "Requests, by route and by ok or error code.",
		}, []string{"route", "code"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "hllmesh_request_duration_seconds",
			Help:    "Time to answer a request.",
			Buckets: prometheus.ExponentialBuckets(0.00025, 4, 10),
		}, []string{"route"}),
	}
	m.registry.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		m.requests,
		m.seconds,
		gaugeCollector(gauges),
	)
	return m
}

func (m *metrics) observe(path string, code api.Code, took time.Duration) {
	m.requests.WithLabelValues(path, string(code)).Inc()
	m.seconds.WithLabelValues(path).Observe(took.Seconds())
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

// A gaugeCollector reads the node's gauges once for each scrape.
type gaugeCollector func(context.Context) admin.Gauges

// Describe sends nothing, which tells Prometheus's library to take the descriptions from Collect.
func (gaugeCollector) Describe(chan<- *prometheus.Desc) {}

func (read gaugeCollector) Collect(into chan<- prometheus.Metric) {
	g := read(context.Background())
	gauge := func(name, help string, value float64) {
		into <- prometheus.MustNewConstMetric(prometheus.NewDesc("hllmesh_"+name, help, nil, nil), prometheus.GaugeValue, value)
	}
	gauge("sets", "Sets in the catalog.", float64(g.Sets))
	gauge("peers", "Sites that this one is paired with.", float64(g.Peers))
	gauge("fingerprint_bytes", "Memory that the fingerprints take.", float64(g.Memory))
	gauge("fingerprint_limit_bytes", "Memory that the fingerprints may take.", float64(g.MaxMemory))
	gauge("snapshot_bytes", "Size of all snapshots.", float64(g.SnapshotBytes))
	gauge("has_leader", "1 while this node knows of a leader.", oneIf(g.HasLeader))
	gauge("is_leader", "1 while this node leads.", oneIf(g.IsLeader))
	gauge("nodes", "Nodes of the site.", float64(g.Nodes))
	gauge("nodes_alive", "Nodes that gossip sees, this one among them.", float64(g.NodesAlive))
	gauge("site_level", "The newest set of commands that all members understand.", float64(g.Level))
	gauge("catalog_index", "The last change of the catalog that this node has stored.", float64(g.CatalogIndex))
	gauge("damaged", "1 while this node is being repaired, or if its catalog differs from the others'.", oneIf(g.IsDamaged))
	gauge("disk_failing", "1 if this node's last write to its disk failed.", oneIf(g.IsDiskFailing))
	gauge("disk_bytes", "Size of the data directory.", float64(g.Disk))
	gauge("disk_free_bytes", "Room that is left on the data directory's disk.", float64(g.Room.Free))
	gauge("disk_low", "1 while the disk is nearly full.", oneIf(g.Room.IsLow))
	gauge("disk_full", "1 while this node refuses writes for lack of room on its disk.", oneIf(g.Room.IsFull))

	evolving := prometheus.NewDesc("hllmesh_evolving_sets", "Windows and sets with removals, by their trend.", []string{"trend"}, nil)
	for _, trend := range []evolve.Trend{evolve.Balanced, evolve.Growing, evolve.Decaying, evolve.Volatile} {
		into <- prometheus.MustNewConstMetric(evolving, prometheus.GaugeValue, float64(g.Evolving[trend]), string(trend))
	}
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
