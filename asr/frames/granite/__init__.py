"""IBM's Granite Speech TurboCTC."""
