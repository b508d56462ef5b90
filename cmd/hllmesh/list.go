package main

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hllmesh/hllmesh/cmd/hllmesh/internal/show"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
)

func (a *app) list() *cobra.Command {
	return a.onSelection(&cobra.Command{
		Use: "list [PATTERN]", Short: "List sets with their sizes, and views",
		Example: "  hllmesh list 'day:*'\n  hllmesh list segments.hll",
	}, func(ctx context.Context, q querier, s api.Selection) error {
		list, err := q.List(ctx, api.ListRequest{Selection: s})
		if err != nil {
			return err
		}
		if len(list.Sets)+len(list.Views) == 0 && looksLikeFile(s.Pattern) {
			return api.Errorf(api.NotFound, "no set matches %q", s.Pattern)
		}
		return present(a, list, func(p *show.Page) {
			sets, views := show.NewTable("SET", ">ESTIMATE", "95% INTERVAL"), show.NewTable("VIEW", "EXPRESSION")
			for _, set := range list.Sets {
				sets.Count(set.Estimate, set.Name)
			}
			for _, v := range list.Views {
				views.Row(v.Name, v.Expression)
			}
			sets.PrintOr(p, "No sets.")
			views.PrintBelow(p)
		})
	})
}

func (a *app) describe() *cobra.Command {
	return a.onSelection(&cobra.Command{
		Use: "describe [PATTERN]", Short: "Tell how sets are kept: p, seeds, bytes and digests",
		Example: "  hllmesh describe buyers",
	}, func(ctx context.Context, q querier, s api.Selection) error {
		all, err := q.Describe(ctx, s)
		if err != nil {
			return err
		}
		t := show.NewTable("SET", ">ESTIMATE", ">ERROR", ">P", ">LEVELS", "SEED", ">LIT CELLS", ">BYTES", "DIGEST", "BESIDES")
		for _, set := range all.Sets {
			head := []string{set.Name, show.Count(set.Value), fmt.Sprintf("%.2f%%", 100*set.Error), strconv.Itoa(set.P), strconv.Itoa(set.Levels)}
			besides := traits(set)
			for _, f := range set.Fingerprints {
				t.Row(append(head, f.Seed.String(), show.Count(f.LitCells), show.Count(f.Bytes), f.Digest[:16], besides)...)
				head, besides = make([]string, len(head)), ""
			}
		}
		return present(a, all, func(p *show.Page) { t.PrintOr(p, "No sets.") })
	})
}

// traits tells what a set has beyond a plain one.
func traits(d api.Description) string {
	var all []string
	add := func(has bool, format string, args ...any) {
		if has {
			all = append(all, fmt.Sprintf(format, args...))
		}
	}
	add(d.Normalise != tokens.Text, "%s", d.Normalise)
	if w := d.Window; w != nil {
		add(true, "epochs %s..%s", w.First, w.Current)
	}
	add(d.Steps > 0, "%s of removal", show.Plural(d.Steps, "step"))
	add(d.Snapshots > 0, "%s", show.Plural(d.Snapshots, "snapshot"))
	add(d.MinHash > 0, "minhash %d", d.MinHash)
	add(d.Bloom.Capacity > 0, "bloom %d,%g", d.Bloom.Capacity, d.Bloom.Rate)
	add(d.CountMin.Width > 0, "countmin %d×%d", d.CountMin.Width, d.CountMin.Depth)
	add(!d.Expires.IsZero(), "expires %s", d.Expires.Format(time.RFC3339))
	return strings.Join(all, "; ")
}

func (a *app) similar() *cobra.Command {
	r := api.SimilarRequest{By: api.Containment}
	cmd := &cobra.Command{
		Use: "similar SET [PATTERN]", Short: "Rank sets by their likeness to one", Args: takes(1, 2),
		Long: `Rank sets by their likeness to one set or expression. Containment is the share of
SET that another holds: given one column, it finds the columns that join with it.`,
		Example: "  hllmesh similar customer_id --in orders.csv --in users.csv",
	}
	s := a.source(cmd)
	cmd.Flags().Var(choice(&r.By, api.Containment, api.Jaccard), "rank", "the measure to rank by")
	cmd.Flags().Var(whole(&r.Limit, 1, math.MaxInt32), "limit", "list at most N sets (default 20)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		q, err := s.querier(cmd.Context())
		if err != nil {
			return err
		}
		if r.Set, r.Read = args[0], s.read; len(args) > 1 {
			r.Pattern = args[1]
		}
		similar, err := watched(cmd.Context(), a, q.Similar, r)
		if err != nil {
			return err
		} else if a.tell(similar.Notes); similar.OtherSeed > 0 {
			a.note("Left out for lack of a common seed: %s.", show.Plural(similar.OtherSeed, "set"))
		}
		t := show.NewTable("SET", ">SIZE", ">BOTH", "CONTAINMENT", "JACCARD")
		for _, n := range similar.Sets {
			c, j := n.Containment, n.Jaccard
			t.Row(n.Name, show.Count(n.Size.Value), show.Count(n.Both.Value), show.ShareWithin(c.Value, c.Low, c.High), show.ShareWithin(j.Value, j.Low, j.High))
		}
		return present(a, similar, func(p *show.Page) { t.PrintOr(p, "No set shares anything with it.") })
	}
	return cmd
}

// watched runs a long query with a progress bar, if there is a terminal to show one.
func watched[Request, Result any](ctx context.Context, a *app, ask func(context.Context, Request) (Result, error), r Request) (Result, error) {
	if !show.IsTerminal(a.stderr) {
		return ask(ctx, r)
	}
	bar := show.NewProgress(a.stderr)
	defer bar.Close()
	return ask(api.WithProgress(ctx, func(p api.Progress) { bar.Report(p.Stage, p.Done, p.Total) }), r)
}
