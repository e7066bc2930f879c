package evaluator

// Pseudonyms returns the levels of the topic that p's constraints replace: bit i
// stands for level i. Such a message may go only to a filter with wildcards there.
func (t *Topic) Pseudonyms(p *Policy) (levels uint64) {
	if p == nil || p.chain == nil {
		return 0
	}
	for _, variable := range p.chain.Variables() {
		if i, ok := t.level(variable, p.source.FileOwner != ""); ok {
			levels |= 1 << i
		}
	}
	return levels
}
