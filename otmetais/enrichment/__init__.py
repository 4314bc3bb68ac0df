"""The enrichment loop, and the rules that keep it going or give up."""
