package main

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hllmesh/hllmesh/cmd/hllmesh/internal/show"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
	"github.com/hllmesh/hllmesh/node/draw"
)

func (a *app) delta() *cobra.Command {
	return a.onExpressions(&cobra.Command{
		Use: "delta OLD NEW", Short: "Tell what was deleted, what was retained and what is new", Args: takes(1, 2),
		Long:    "Tell what changed from one set, snapshot or range of epochs to another. Flux is new less deleted." + expressionHelp,
		Example: "  hllmesh delta users@june users\n  hllmesh delta june.txt july.txt",
	}, func(ctx context.Context, q querier, o operands) error {
		if len(o.labels) != 2 {
			return usagef("delta takes two sets, not %d", len(o.labels))
		}
		d, err := q.Delta(ctx, api.DeltaRequest{Old: o.Expressions.Expressions[0], New: o.Expressions.Expressions[1], Read: o.Read, Fresh: o.Fresh})
		if err != nil {
			return err
		}
		t := show.NewTable("", ">ESTIMATE", "95% INTERVAL")
		t.Count(d.Deleted, "deleted")
		t.Count(d.Retained, "retained")
		t.Count(d.New, "new")
		t.Count(d.Flux, "flux")
		a.tell(d.Notes)
		return present(a, d, t.Print)
	})
}

func (a *app) history() *cobra.Command {
	var r api.HistoryRequest
	var format, output string
	cmd := &cobra.Command{
		Use: "history SET", Short: "Show how a set has changed, over its epochs, snapshots or steps", Args: takes(1, 1),
		Example: "  hllmesh history active\n  hllmesh history users --of snapshots -o users.svg",
	}
	s := a.source(cmd)
	cmd.Flags().Var(choice(&r.Of, api.OfEpochs, api.OfSnapshots, api.OfSteps), "of", "the states to go through (default: the first of these that the set has)")
	cmd.Flags().Var(whole(&r.Limit, 1, bundle.MaxKeep), "limit", "show the latest N states (default 60)")
	cmd.Flags().Var(choice(&format, "table", "json", "svg"), "format", "the form of the result (default: by the output's extension, or a table)")
	outputFlag(cmd, &output, "the history")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		q, err := s.querier(cmd.Context())
		if err != nil {
			return err
		}
		r.Set, r.Read = args[0], s.read
		h, err := q.History(cmd.Context(), r)
		if err != nil {
			return err
		}
		return a.writeAs(output, format, 1, func(w io.Writer, format string) error {
			switch format {
			case "json":
				return json.NewEncoder(w).Encode(h)
			case "svg":
				return draw.History(w, h)
			}
			return a.print(w, func(p *show.Page) { printHistory(p, h) })
		})
	}
	return cmd
}

// writeAs writes a result of some sets in a format, which is by default that of the file's extension.
func (a *app) writeAs(output, format string, sets int, write func(w io.Writer, format string) error) error {
	if format = cmp.Or(format, strings.ToLower(strings.TrimPrefix(filepath.Ext(output), "."))); format == "" && a.json {
		format = "json"
	} else if slices.Contains([]string{"png", "jpg", "jpeg", "gif", "pdf"}, format) {
		return usagef("pictures are drawn as SVG: name the output .svg")
	}
	output, a.csv = cmp.Or(output, standard), a.csv || format == "csv"
	if err := a.writeFile(output, func(w io.Writer) error { return write(w, format) }); err != nil {
		return err
	}
	a.csv = false
	return a.written(output, sets)
}

func printHistory(p *show.Page, h *api.History) {
	t := show.NewTable(strings.ToUpper(strings.TrimSuffix(string(h.Of), "s")), ">SIZE", ">DELETED", ">RETAINED", ">NEW", ">FLUX", "95% INTERVAL", ">GRADIENT")
	var sizes []float64
	for _, s := range h.States {
		cells := []string{s.Label, show.Count(s.Size.Value)}
		if sizes = append(sizes, s.Size.Value); s.Delta != nil {
			cells = append(cells, show.Count(s.Deleted.Value), show.Count(s.Retained.Value), show.Count(s.New.Value), show.Count(s.Flux.Value), show.Interval(s.Flux))
		}
		if s.Gradient != nil {
			cells = append(cells, show.Count(*s.Gradient))
		}
		t.Row(cells...)
	}
	t.Print(p)
	p.Line("")
	p.Line("%s  %s is %s.", show.Sparkline(sizes), h.Set, h.Trend)
}

func (a *app) snapshot() *cobra.Command {
	var r api.SnapshotRequest
	var drop bool
	cmd := onSite(&cobra.Command{
		Use: "snapshot SET TAG", Short: "Freeze the state of a set, to be used as SET@TAG", Args: takes(2, 2),
		Example: "  hllmesh snapshot users june --keep 12\n  hllmesh snapshot users may --drop",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		if r.Set, r.Tag = args[0], args[1]; drop {
			if err := c.DropSnapshot(ctx, r); err != nil {
				return err
			}
			return a.done("Dropped %s@%s.", r.Set, r.Tag)
		}
		s, err := c.Snapshot(ctx, r)
		if err != nil {
			return err
		}
		return present(a, s, snapshotTable(*s).Print)
	})
	cmd.Flags().Var(whole(&r.Keep, 1, bundle.MaxSnapshots), "keep", "then drop all but the set's latest N")
	cmd.Flags().BoolVar(&drop, "drop", false, "drop the snapshot")
	return cmd
}

func snapshotTable(snapshots ...api.Snapshot) *show.Table {
	t := show.NewTable("SNAPSHOT", "TIME", "DIGEST", ">ESTIMATE", "95% INTERVAL")
	for _, s := range snapshots {
		t.Count(s.Estimate, s.Set+"@"+s.Tag, s.Time.Format(time.RFC3339), s.Digest[:16])
	}
	return t
}

func (a *app) snapshots() *cobra.Command {
	return a.onSelection(&cobra.Command{
		Use: "snapshots [PATTERN]", Short: "List the snapshots of sets", Example: "  hllmesh snapshots users",
	}, func(ctx context.Context, q querier, s api.Selection) error {
		list, err := q.Snapshots(ctx, s)
		if err != nil {
			return err
		}
		return present(a, list, func(p *show.Page) { snapshotTable(list.Snapshots...).PrintOr(p, "No snapshots.") })
	})
}

func (a *app) tick() *cobra.Command {
	return onSite(&cobra.Command{
		Use: "tick SET", Short: "Begin the next epoch of a window", Args: takes(1, 1), Example: "  hllmesh tick batches",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		w, err := c.Tick(ctx, api.Named{Name: args[0]})
		if err != nil {
			return err
		}
		return present(a, w, func(p *show.Page) { p.Line("%s has the epochs %s..%s.", args[0], w.First, w.Current) })
	})
}

func (a *app) expire() *cobra.Command {
	return onSite(&cobra.Command{
		Use: "expire SET DURATION|never", Short: "Have a set dropped after some time", Args: takes(2, 2), Example: "  hllmesh expire trial 30d",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		r := api.ExpireRequest{Name: args[0]}
		if err := seconds(&r.TTLSeconds).Set(args[1]); err != nil && args[1] != "never" {
			return usageError{err}
		} else if err := c.Expire(ctx, r); err != nil {
			return err
		}
		return a.done("The time to live of %s is now: %s.", args[0], args[1])
	})
}

func (a *app) steer() *cobra.Command {
	var r api.SteerRequest
	var target, novelty *float64
	cmd := onSite(&cobra.Command{
		Use: "steer SET", Short: "Hold a window at one size, by forgetting sooner and refusing stale batches", Args: takes(1, 1),
		Long: `Hold a window at one size. At the end of each epoch the site chooses how many epochs
to keep, from --min-keep to the window's own. Where that is not enough it also refuses
batches of which too few tokens are new. Both discard data: try --dry-run first.`,
		Example: "  hllmesh steer active --min-keep 7 --dry-run\n  hllmesh steer active --off",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		r.Set, r.Target, r.MaxNovelty = args[0], *cmp.Or(target, new(float64)), *cmp.Or(novelty, new(float64))
		s, err := c.Steer(ctx, r)
		if err != nil {
			return err
		}
		return present(a, s, func(p *show.Page) { printSteering(p, s) })
	})
	f := cmd.Flags()
	f.Var(number(&target), "target", "the size to hold (default: the present one)")
	f.Var(whole(&r.MinKeep, 1, math.MaxInt32), "min-keep", "keep at least N epochs (default 1)")
	f.Var(number(&novelty), "max-novelty", "the most that a batch's share of new tokens may have to be (default 0: refuse none)")
	f.BoolVar(&r.DryRun, "dry-run", false, "record what would be done, and discard nothing")
	f.BoolVar(&r.Off, "off", false, "end the steering")
	return cmd
}

func (a *app) steering() *cobra.Command {
	return onSite(&cobra.Command{
		Use: "steering SET", Short: "Show each decision of a window's steering, and each refused batch", Args: takes(1, 1), Example: "  hllmesh steering active",
	}, func(ctx context.Context, c *client.Client, args []string) error {
		s, err := c.Steering(ctx, api.Named{Name: args[0]})
		if err != nil {
			return err
		}
		return present(a, s, func(p *show.Page) { printSteering(p, s) })
	})
}

func printSteering(p *show.Page, s *api.Steering) {
	if !s.On {
		p.Line("The window is not steered.")
		return
	} else if s.DryRun {
		p.Line("This is a dry run: nothing is discarded.")
	}
	p.Line("The target is %s, with %d to %d epochs and a novelty threshold of up to %g.", show.Count(s.Target), s.MinKeep, s.MaxKeep, s.MaxNovelty)
	p.Line("It keeps %d epochs, at a threshold of %g. If the epoch ended now, that would be %d and %g.", s.Now.Keep, s.Now.Novelty, s.Next.Keep, s.Next.Novelty)
	decisions, refused := show.NewTable("FOR EPOCH", ">SIZE BEFORE", ">KEEP", ">THRESHOLD"), show.NewTable("REFUSED AT", ">TOKENS", ">NEW", ">THRESHOLD")
	for _, d := range s.Decisions {
		decisions.Row(d.Epoch, show.Count(d.Size), show.Count(d.Keep), show.Share(d.Novelty))
	}
	for _, b := range s.Refused {
		refused.Row(b.Time.Format(time.RFC3339), show.Count(b.Tokens), show.Share(b.Novelty), show.Share(b.Threshold))
	}
	decisions.PrintBelow(p)
	refused.PrintBelow(p)
}
