"""What waves meet and travel in, without any mesh: materials, walls, layers, incident waves."""
