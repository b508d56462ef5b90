package store

import (
	"log/slog"
	"time"
)

// A progress logs now and then how many records some long work has passed.
type progress struct {
	logger         *slog.Logger
	work           string
	records, bytes int64
	loggedAt       time.Time
}

func newProgress(logger *slog.Logger, work string) *progress {
	return &progress{logger: logger, work: work, loggedAt: time.Now()}
}

// add counts a record of so many bytes.
func (p *progress) add(size int) {
	const (
		logEvery = 5 * time.Second
		// To read the clock takes longer than to pass a small record.
		recordsPerLook = 256
	)
	p.records++
	p.bytes += int64(size)
	if p.records%recordsPerLook == 0 && time.Since(p.loggedAt) >= logEvery {
		p.logger.Info(p.work, "records", p.records, "bytes", p.bytes)
		p.loggedAt = time.Now()
	}
}
