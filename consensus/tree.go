package consensus

import "github.com/google/btree"

// treeDegree is that of all B-trees. The first change after a freeze copies
// a node on each level, so small nodes make changes cheap, and large ones lookups.
const treeDegree = 16

// A tree is the B-tree of a [table]. If tables named its own type, Go would compile
// it for each kind of row in every package that imports this one, at seconds for each.
type tree[Item any] interface {
	Len() int
	Has(Item) bool
	Get(Item) (Item, bool)
	Min() (Item, bool)
	Ascend(btree.ItemIteratorG[Item])
	ReplaceOrInsert(Item) (Item, bool)
	Delete(Item) (Item, bool)
	// clone takes constant time, since a node is copied only when it changes.
	clone() tree[Item]
}

func newTree[Item any](less func(a, b Item) bool) tree[Item] {
	return bTree[Item]{btree.NewG(treeDegree, less)}
}

type bTree[Item any] struct{ *btree.BTreeG[Item] }

func (t bTree[Item]) clone() tree[Item] { return bTree[Item]{t.Clone()} }
