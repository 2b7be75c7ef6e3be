"""The numerics: arrays and numbers in, arrays out. Sites count from 0 here."""
