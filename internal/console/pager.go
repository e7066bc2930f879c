package console

import (
	"maps"
	"net/url"
	"strconv"
)

// pager links to the pages before and after the present one.
type pager struct{ Previous, Next string }

func (v *visit) pager(more bool) (p pager) {
	link := func(page int) string {
		query := maps.Clone(v.r.URL.Query())
		query.Del("done")
		query.Set("page", strconv.Itoa(page))
		return (&url.URL{Path: v.r.URL.Path, RawQuery: query.Encode()}).String()
	}
	if v.pageNumber() > 1 {
		p.Previous = link(v.pageNumber() - 1)
	}
	if more {
		p.Next = link(v.pageNumber() + 1)
	}
	return p
}

// pageOf returns the items on the present page.
func pageOf[T any](v *visit, all []T, size int) ([]T, pager) {
	start := min((v.pageNumber()-1)*size, len(all))
	end := min(start+size, len(all))
	return all[start:end], v.pager(end < len(all))
}
