"""What a method may return in place of a `Fit`, with one adapter for each kind of result.

No adapter imports the library whose results it reads. An adapter raises `Unreadable` for a result
that it does not wholly understand.
"""
