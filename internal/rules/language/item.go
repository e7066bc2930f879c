// Package language is what policy files are written in, below the level of YAML:
// conditions, topic patterns, templates and values. It parses, checks and prints them.
package language

import (
	"time"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

// Pos is a place in a policy file.
type Pos = diag.Pos

// Item is what all the things in a policy file have in common.
type Item struct {
	Name        string // unique among the items of one kind and FileOwner
	Description string
	Pos         Pos
	FileOwner   string // whose file defines it; "" for the operator's
}

func (i *Item) item() *Item { return i }

// HasItem is any of the things in a policy file.
type HasItem interface{ item() *Item }

// ItemOf returns what x has in common with the others.
func ItemOf(x HasItem) *Item { return x.item() }

// Situation is a named condition on context, with one state for each value of its variables.
type Situation struct {
	Item
	When      Condition
	For, Hold time.Duration

	// Variables are those of its sensor topics, and the unbound ones of the
	// situations it reads, sorted. "owner" may be among them.
	Variables []string
}
