package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hllmesh/hllmesh/federation/align"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/lattice"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
	"github.com/hllmesh/hllmesh/node/query"
	"github.com/hllmesh/hllmesh/seeds"
)

// A querier is the query engine, here on files or behind a node's API.
type querier interface {
	List(context.Context, api.Selection) (*api.List, error)
	Describe(context.Context, api.Selection) (*api.Descriptions, error)
	Count(context.Context, api.Expressions) (*api.Counts, error)
	Compare(context.Context, api.CompareRequest) (*api.Comparison, error)
	Overlap(context.Context, api.Expressions) (*api.Overlap, error)
	Venn(context.Context, api.Expressions) (*api.Venn, error)
	Similar(context.Context, api.SimilarRequest) (*api.Similar, error)
	Lattice(context.Context, api.LatticeRequest) (*api.Lattice, error)
	Outline(context.Context, api.Selection) (*lattice.Outline, error)
	Align(context.Context, api.AlignRequest) (*align.Result, error)
	Triangulate(context.Context, api.TriangulateRequest, io.Reader) (*api.Triangulation, error)
	Export(context.Context, api.ExportRequest) ([]bundle.Set, error)
}

// siteFlags say how to reach a site.
type siteFlags struct {
	addresses         []string
	tokenFile, caFile string
}

func (s *siteFlags) register(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringSliceVar(&s.addresses, "addr", nil, "nodes of the site, as `HOST[:PORT],...` with https:// for TLS (default 127.0.0.1:7400)")
	f.StringVar(&s.tokenFile, "token-file", "", "read the access token from this `file`, in place of HLLMESH_TOKEN")
	f.StringVar(&s.caFile, "ca-file", "", "trust the certificates in this PEM `file`, in place of the system's")
}

func (s *siteFlags) client() (*client.Client, error) {
	token, err := secret(s.tokenFile, "HLLMESH_TOKEN")
	if err != nil {
		return nil, err
	}
	cfg := client.Config{Addresses: s.addresses, Token: token}
	if s.caFile != "" {
		pem, err := os.ReadFile(s.caFile)
		if err != nil {
			return nil, err
		}
		if cfg.TLS = (&tls.Config{RootCAs: x509.NewCertPool()}); !cfg.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate in PEM form", s.caFile)
		}
	}
	c, err := client.New(cfg)
	if err != nil {
		return nil, usageError{err}
	}
	return c, nil
}

// onSite makes a command one that needs a site.
func onSite(cmd *cobra.Command, run func(ctx context.Context, c *client.Client, args []string) error) *cobra.Command {
	var site siteFlags
	site.register(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := site.client()
		if err != nil {
			return err
		}
		defer c.Close()
		return run(cmd.Context(), c, args)
	}
	return cmd
}

// sketchFlags say how files of tokens are sketched.
type sketchFlags struct {
	input inputFlags
	shape shapeFlags
	seed  seedFlags
}

func (s *sketchFlags) register(cmd *cobra.Command) {
	s.input.register(cmd)
	s.shape.register(cmd)
	s.seed.register(cmd)
}

// A loader gives the sets of files: those of a bundle as they are, and tokens sketched.
type loader struct {
	app    *app
	input  inputFlags
	recipe bundle.Recipe
	keys   []seeds.Key
	// verbose tells the user how each file of tokens was understood.
	verbose bool
}

func (a *app) loader(flags *sketchFlags) (*loader, error) {
	shape, err := flags.shape.shape()
	if err != nil {
		return nil, err
	}
	keys, err := flags.seed.keys()
	if err != nil {
		return nil, err
	}
	return &loader{app: a, input: flags.input, keys: keys, recipe: bundle.Recipe{Params: shape.Params(), Seeds: keys[0].Seeds(shape.Seeds)}}, nil
}

func (l *loader) sets(in *input) ([]bundle.Set, error) {
	if in.kind == bundleFile {
		return bundle.Read(in, bundle.DefaultMemory)
	} else if len(l.keys) > 1 && in.kind == tokenFile {
		return nil, usagef("tokens are sketched under one seed phrase, and there are %d", len(l.keys))
	}
	sketcher := bundle.NewSketcher(func(string) (bundle.Recipe, error) { return l.recipe, nil })
	read, err := l.input.tokens(in, sketcher.Add)
	if err != nil {
		return nil, err
	} else if l.verbose {
		l.app.noteRead(in, read)
	}
	return sketcher.Sets(), nil
}

func (l *loader) files(ctx context.Context, paths []string) ([]query.File, error) {
	files := make([]query.File, len(paths))
	for i, path := range paths {
		err := l.app.reading(ctx, path, func(in *input) (err error) {
			files[i].Name = in.name
			files[i].Sets, err = l.sets(in)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

func (l *loader) engine(files ...query.File) *query.Engine {
	return query.Files(files, append(slices.Clone(l.keys), seeds.DefaultKey()))
}

// A source is where a query finds its sets: in files, or at a site.
type source struct {
	app    *app
	cmd    *cobra.Command
	in     []string
	sketch sketchFlags
	site   siteFlags
	read   api.Consistency
}

func (a *app) source(cmd *cobra.Command) *source {
	s := &source{app: a, cmd: cmd}
	cmd.Flags().StringArrayVar(&s.in, "in", nil, "take the sets from this bundle or `file` of tokens, and not from a site (repeatable)")
	s.sketch.register(cmd)
	s.site.register(cmd)
	cmd.Flags().Var(consistency(&s.read), "read", "see every acknowledged write, or take one node's word")
	cmd.MarkFlagsMutuallyExclusive("in", "addr")
	return s
}

func (s *source) querier(ctx context.Context) (querier, error) {
	if len(s.in) == 0 {
		return s.site.client()
	}
	l, err := s.app.loader(&s.sketch)
	if err != nil {
		return nil, err
	}
	files, err := l.files(ctx, s.in)
	if err != nil {
		return nil, err
	}
	return l.engine(files...), nil
}

// areFiles reports whether arguments name files in place of sets. Where the
// environment names a site, a file must look like a path, since a set may share its name.
func (s *source) areFiles(args []string) bool {
	if len(s.in) > 0 || s.cmd.Flags().Changed("addr") {
		return false
	}
	present := func(arg string) bool {
		return isFile(arg) && (len(s.site.addresses) == 0 || arg == standard || strings.ContainsAny(arg, `./\`))
	}
	return slices.ContainsFunc(args, present) && !slices.ContainsFunc(args, func(arg string) bool { return !present(arg) && !looksLikeFile(arg) })
}

// explain adds to the error for a set that it was no file either.
func (s *source) explain(args []string, err error) error {
	at := slices.IndexFunc(args, func(arg string) bool { return looksLikeFile(arg) && !isFile(arg) })
	if err == nil || at < 0 || len(s.in) > 0 || s.cmd.Flags().Changed("addr") {
		return err
	}
	return fmt.Errorf("there is no file %s, and as the name of a set: %w", args[at], err)
}

// onSelection makes a command one that takes a pattern, or files in its place.
func (a *app) onSelection(cmd *cobra.Command, run func(context.Context, querier, api.Selection) error) *cobra.Command {
	s := a.source(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		selection := api.Selection{Read: s.read}
		if s.areFiles(args) {
			s.in = args
		} else if err := takes(0, 1)(cmd, args); err != nil {
			return err
		} else if len(args) == 1 {
			selection.Pattern = args[0]
		}
		q, err := s.querier(cmd.Context())
		if err != nil {
			return err
		}
		return s.explain(args, run(cmd.Context(), q, selection))
	}
	return cmd
}

// operands are the expressions of a query, with what to call them in its result.
type operands struct {
	api.Expressions
	labels []string
}

// onExpressions makes a command one that takes expressions, or files in their place.
func (a *app) onExpressions(cmd *cobra.Command, run func(context.Context, querier, operands) error) *cobra.Command {
	s := a.source(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		if s.areFiles(args) {
			q, o, err := s.fileOperands(ctx, args)
			if err != nil {
				return err
			}
			return run(ctx, q, o)
		}
		for _, text := range args { // before a large file is read for nothing
			if _, err := expr.Parse(text); err != nil {
				return s.explain(args, err)
			}
		}
		q, err := s.querier(ctx)
		if err != nil {
			return err
		}
		return s.explain(args, run(ctx, q, operands{api.Expressions{Expressions: args, Read: s.read}, args}))
	}
	return cmd
}

// fileOperands makes each set of each file an operand. They go by their files'
// paths, so that old/users.txt and new/users.txt stay apart.
func (s *source) fileOperands(ctx context.Context, paths []string) (_ querier, o operands, err error) {
	l, err := s.app.loader(&s.sketch)
	if err != nil {
		return nil, o, err
	}
	files, err := l.files(ctx, paths)
	if err != nil {
		return nil, o, err
	}
	for i, file := range files {
		for j, set := range file.Sets {
			label := paths[i]
			if len(file.Sets) > 1 && len(files) > 1 {
				label += ":" + set.Name
			} else if len(file.Sets) > 1 {
				label = set.Name
			}
			file.Sets[j].Name = label
			o.labels, o.Expressions.Expressions = append(o.labels, label), append(o.Expressions.Expressions, expr.Quote(label))
		}
		if len(file.Sets) == 0 {
			return nil, o, fmt.Errorf("%s holds no sets", file.Name)
		}
	}
	return l.engine(files...), o, nil
}
